"""The real Dockerfile, built by buildah on a Debian base that is made here: nothing is pulled."""

import json
import os
import secrets
import shutil
import subprocess
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.deploy.tools import copy_of_checkout, output_of
from tests.processes import Daemon, eventually
from tests.support import absent, system_program

pytestmark = [pytest.mark.slow, pytest.mark.timeout(900)]

PLANTED_KEY = secrets.token_hex(32)
WHERE_PEOPLE_KEEP_KEYS = (".env", "keys.env", "secrets/key", "config/mine.toml", "bot/keys.env")
ENVIRONMENT = os.environ | {"BUILDAH_ISOLATION": "chroot"}


class Image:
    def __init__(self, folder):
        self.folder = folder
        stores = ("--root", folder / "store", "--runroot", folder / "run")
        self._buildah = (system_program("buildah"), *stores, "--storage-driver", "vfs")
        self._make_base()
        self._build()
        self._container = self.buildah("from", "--pull-never", "localhost/perpmaker")
        self.root = Path(self.buildah("mount", self._container))
        self.inspected = self.buildah("inspect", "--type", "image", "localhost/perpmaker")
        self.config = json.loads(self.inspected)["Docker"]["config"]

    def buildah(self, *arguments):
        return output_of(*self._buildah, *arguments, env=ENVIRONMENT).strip()

    def command(self, *words, port=0):
        """It shares the host's network, so the port is a free one."""
        setting = f"PERPMAKER_METRICS_PORT={port}"
        return [*self._buildah, "run", "--env", setting, self._container, "--", *words]

    def _make_base(self):
        targets = ("indextargets", "--format", "$(REPO_URI)", "Release: bookworm")
        mirrors = output_of(system_program("apt-get"), *targets).split()
        if not mirrors:
            absent("needs Debian 12, after apt-get update")
        base = self.buildah("from", "scratch")
        contents = ("--variant=apt", "--include=python3,python3-venv,ca-certificates")
        root = Path(self.buildah("mount", base))
        output_of(system_program("mmdebstrap"), *contents, "bookworm", root, mirrors[0])
        self.buildah("config", "--env", "PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", base)
        self.buildah("commit", "--quiet", "--rm", base, "localhost/base")

    def _build(self):
        context = copy_of_checkout(self.folder / "context")
        for name in WHERE_PEOPLE_KEEP_KEYS:
            (context / name).parent.mkdir(exist_ok=True)
            (context / name).write_text(f"KEY={PLANTED_KEY}\n")
        flags = ["--format", "docker", "--pull-never", "--build-arg", "BASE=localhost/base"]
        # Compiling takes minutes, and the wheel's test covers it.
        flags += ["--build-arg", "BUILD_PACKAGES="]
        if bundle := os.environ.get("SSL_CERT_FILE"):
            flags += ["--volume", f"{bundle}:/run/ca.pem:ro"]
            flags += [f"--build-arg={name}=/run/ca.pem" for name in ("PIP_CERT", "SSL_CERT_FILE")]
        dockerfile = context / "deploy/Dockerfile"
        self.buildah("build", *flags, "-f", dockerfile, "-t", "localhost/perpmaker", context)


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    if os.geteuid():
        absent("needs root")
    folder = tmp_path_factory.mktemp("image")
    # The storage driver copies each layer whole, gigabytes in all: in memory if that is allowed.
    in_memory = subprocess.run(["mount", "--types", "tmpfs", "tmpfs", folder]).returncode == 0
    try:
        yield Image(folder)
    finally:
        if in_memory:
            output_of("umount", "--lazy", folder)
        shutil.rmtree(folder)


def test_the_image_is_not_root_and_keeps_its_state_on_a_volume(image):
    assert output_of(*image.command("id", "-u"), env=ENVIRONMENT).strip() == "10001"
    assert list(image.config["Volumes"]) == ["/state"]
    assert any(each.startswith("PERPMAKER_STATE_DIR=/state/") for each in image.config["Env"])
    assert image.config["StopSignal"] == "SIGTERM"


def test_the_demo_trades_in_the_image_and_the_health_check_follows_it(image):
    kind, *check = image.config["Healthcheck"]["Test"]
    assert kind == "CMD"
    start = image.command(*image.config["Entrypoint"], *image.config["Cmd"], "--json")
    daemon = Daemon([*start, "--speed", "5", "--duration", "1h"], image.folder, ENVIRONMENT)
    try:
        port = urlsplit(daemon.started["metrics"]).port

        def health():
            return subprocess.run(image.command(*check, port=port), env=ENVIRONMENT).returncode

        eventually(lambda: health() == 0, "a healthy daemon")
        daemon.wait_for_log("fill")
        status = output_of(*image.command("perpmaker", "status", "--json"), env=ENVIRONMENT)
        assert json.loads(status)["state"] == "running"
        # As Docker does. buildah would pass a SIGTERM on as SIGKILL.
        output_of(*image.command("sh", "-c", f"kill {daemon.started['pid']}"), env=ENVIRONMENT)
        assert sum(pair["fills"] for pair in daemon.wait().json["pairs"].values()) > 0
        assert health() == 1
    finally:
        daemon.popen.terminate()


def test_no_key_from_the_checkout_and_nothing_of_the_build_is_in_the_image(image):
    search = ("grep", "--recursive", "--devices=skip", "--files-with-matches", "--fixed-strings")
    output_of(*search, PLANTED_KEY, image.root, exit_code=1)
    assert PLANTED_KEY not in image.inspected
    assert not any("ca.pem" in each for each in image.config["Env"])
    assert [path.name for path in (image.root / "opt").iterdir()] == ["app"]
    assert not (image.root / "source").exists()
