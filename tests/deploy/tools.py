"""What the deployment tests share: other programs, and a copy of the checkout."""

import shutil
import subprocess

from tests.support import ROOT, absent, system_program

DEPLOY = ROOT / "deploy"


def output_of(*command, exit_code=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == exit_code, f"{command}\n{done.stdout[-4000:]}\n{done.stderr[-4000:]}"
    return done.stdout


def copy_of_checkout(folder):
    """What a clone would hold if every change were committed."""
    if not (ROOT / ".git").exists():
        absent("needs a git checkout")
    listing = ("ls-files", "-z", "--cached", "--others", "--exclude-standard")
    for name in output_of(system_program("git"), *listing, cwd=ROOT).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    return folder
