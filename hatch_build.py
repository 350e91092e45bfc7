"""Compiles the hot modules with mypyc into the wheel. Without a C compiler it stays plain Python.

PERPMAKER_COMPILE=0 skips it, and PERPMAKER_COMPILE=1 makes a failure to compile an error.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

HOT = (
    "bot/domain/client_ids.py",
    "bot/domain/grid.py",
    "bot/domain/history.py",
    "bot/domain/scheduler.py",
    "bot/engine/**/*.py",
    *(f"bot/estimators/{name}.py" for name in ("learner", "shadow", "takers")),
    *(f"bot/model/{name}.py" for name in ("hedging", "markout", "quotes")),
    "bot/research/gaps.py",
    "bot/runtime/stepping.py",
    "bot/runtime/virtual.py",
    "adapters/files/streams.py",
    "adapters/paper/*.py",
    "adapters/synthetic/pair.py",
    "adapters/synthetic/processes.py",
)
PLAIN = (
    # mypyc cannot compile msgspec's structs.
    *("__init__", "config", "records", "checkpoint", "views", "reasons", "controls"),
    # These seldom run, and would only lengthen the build.
    *("baselines", "closer", "dead_man", "reporter", "overview", "payments"),
    *("positions", "queries", "reconciler", "shutdown", "orphans", "passive_unwind", "isolated"),
    # Plain classes implement these protocols, or may.
    *("policy", "route"),
    # These handle whatever a plug-in returns.
    *("protocols", "answers", "hosted"),
    *("fates", "faults", "lagging", "outsider"),
)

_SETUP = """
import sys
from mypyc.build import mypycify
from setuptools import setup

flags = ["--ignore-missing-imports", "--follow-imports=silent"]
modules = mypycify(flags + sys.argv[1:], opt_level="1", debug_level="0", group_name="bot.hot")
for module in modules:
    # Its functions then call each other directly, and not through the linker's table.
    module.extra_compile_args = [*module.extra_compile_args, "-fvisibility=hidden"]
# One large file holds all the code. The modules' small stubs are built beside it.
command = ["-q", "build_ext", "--inplace", "--parallel", "2"]
setup(name="hot", ext_modules=modules, packages=[], script_args=command)
"""


class CompileHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        wanted = os.environ.get("PERPMAKER_COMPILE")
        if version == "editable" or wanted == "0":
            return
        # It must outlive this call: the wheel is packed afterwards.
        self._scratch = tempfile.TemporaryDirectory()
        folder = Path(self._scratch.name)
        if problem := _compile(Path(self.root), folder):
            if wanted == "1":
                raise RuntimeError(f"cannot compile the hot modules: {problem}")
            self.app.display_warning(f"The wheel will be plain Python: {problem}")
            return
        for library in [*folder.glob("bot/**/*.so"), *folder.glob("adapters/**/*.so")]:
            build_data["force_include"][str(library)] = str(library.relative_to(folder))
        build_data.update(pure_python=False, infer_tag=True)


def _compile(root: Path, folder: Path) -> str:
    """Works on a copy, so that no library is left to shadow the checkout's source."""
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    if not shutil.which(compiler.split()[0]):
        return "there is no C compiler"
    for package in ("bot", "adapters"):
        shutil.copytree(root / package, folder / package)
    paths = [path for pattern in HOT for path in sorted(folder.glob(pattern))]
    modules = [str(path.relative_to(folder)) for path in paths if path.stem not in PLAIN]
    command = [sys.executable, "-c", _SETUP, *modules]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    return (done.stdout + done.stderr)[-2000:] or "mypyc failed" if done.returncode else ""
