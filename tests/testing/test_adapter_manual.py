"""The examples of docs/adapters.md, taken from the page and run."""

import asyncio
import json
import os
import re
import runpy
import sys
import tomllib

import pytest

from adapters.emulator import Emulator
from bot.testing import checks_for
from tests.support import ROOT


@pytest.fixture
def example(tmp_path):
    page = (ROOT / "docs" / "adapters.md").read_text()
    for name, text in re.findall(r"```\w+\n# (\S+)\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    return tmp_path


def install(folder):
    """What an installer leaves beside the module, which needs no build tools to write."""
    project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
    name, version = project["name"].replace("-", "_"), project["version"]
    metadata = folder / f"{name}-{version}.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n")
    lines = [
        f"[{group}]\n" + "".join(f"{key} = {target}\n" for key, target in entries.items())
        for group, entries in project["entry-points"].items()
    ]
    (metadata / "entry_points.txt").write_text("".join(lines))


@pytest.mark.slow
async def test_the_example_adapter_is_found_through_its_entry_point_and_quotes_on_paper(example):
    install(example)
    async with Emulator() as emulator:
        daemon = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "bot", "run", "paper.toml", "--duration", "8s", "--json"),
            *("--metrics-port", "0", "--set", f"dex.rest_url={emulator.dex.rest_url}"),
            cwd=example,
            env=os.environ | {"PYTHONPATH": str(example)},
            stdout=asyncio.subprocess.PIPE,
        )
        output, _ = await daemon.communicate()
    assert daemon.returncode == 0
    pair = json.loads(output)["pairs"]["ETH"]
    assert pair["dex_mid"] == pytest.approx(2000)
    assert pair["orders_sent"] >= 2


async def test_the_example_harness_passes_every_check(example):
    module = runpy.run_path(str(example / "test_conformance.py"))
    checks = checks_for(module["CAPABILITIES"])
    assert len(checks) > 10
    for check in checks:
        await module["test_conformance"](check)
