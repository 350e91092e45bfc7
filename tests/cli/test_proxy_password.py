"""`proxy_url` can hold a password, which no command may print or store."""

import asyncio
import json

import pytest

from tests.adapters.live.proxies import proxy_to
from tests.research.test_calibrate import record
from tests.wire.stage import ASTER, staged

pytestmark = pytest.mark.slow

KEEP_WHAT_WORKERS_GET = """
import pathlib, pickle
from bot.research.sweep import search
fingerprint = search.fingerprint
def kept(backtest):
    pathlib.Path("trial.pickle").write_bytes(pickle.dumps(backtest))
    return fingerprint(backtest)
search.fingerprint = kept
"""


async def test_no_command_prints_or_stores_a_proxys_password(tmp_path):
    tape, folder = record(tmp_path / "tape", 20, {"X": ""}), tmp_path / "run"
    async with staged(folder, ASTER) as stage, proxy_to(stage.dex.server.port) as (proxy, port):
        del stage.config["dex"]["ws_url"]
        stage.config["dex"] |= {"rest_url": f"http://127.0.0.1:{port}", "proxy_url": proxy.url()}
        stage.config["log_level"] = "debug"
        stage.processes.env["PERPMAKER_TRACEBACK"] = "1"
        said = []

        async def run(*arguments, exit_code=0, **options):
            process = await stage.ended(stage.processes.start(*arguments, **options), exit_code)
            said.append(process.stdout + process.stderr)
            return said[-1]

        daemon = stage.processes.daemon(stage.write_config(), "--live", "--record", "events")
        stage.daemon, state = daemon, ("--state-dir", "state")
        await stage.quoting()
        stage.pair["max_lots"] = 3
        stage.write_config()
        assert "max_lots" in await run("reload", *state)
        # Another proxy, one that is malformed, and none.
        for url in (proxy.url("socks5", "me:next-word"), "http://me:next-word@no-port", None):
            changed = stage.config["dex"] | {"proxy_url": url}
            usual, stage.config["dex"] = (
                stage.config["dex"],
                {k: v for k, v in changed.items() if v},
            )
            stage.write_config()
            assert "dex.proxy_url" in await run("reload", *state, exit_code=2)
            stage.config["dex"] = usual
        stage.write_config()
        await run("status", *state, "--json")
        said.append(json.dumps(await asyncio.to_thread(daemon.get, "/metrics")))
        await stage.stop()
        files = "bot.toml", "--dex", tape, "--cex", tape
        *_, calibrated = await asyncio.gather(
            run("check", "bot.toml", "--json"),
            run("record", "bot.toml", "--out", "recorded", "--duration", "1s"),
            run("report", *state, "--out", "report"),
            run("backtest", *files, "--out", "backtest"),
            run("sweep", *files, "--jobs", 1, "--out", "sweep", prelude=KEEP_WHAT_WORKERS_GET),
            run("calibrate", *files, "--out", "calibrated"),
        )
        assert "dex.proxy_url may hold a password" in calibrated
    (folder / "bot.toml").unlink()
    stored = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    assert {folder / "trial.pickle", folder / "state/journal.db"} <= stored.keys()
    assert [path for path, data in stored.items() if b"t-word" in data] == []
    assert "t-word" not in "".join([*said, daemon.stdout, daemon.stderr])
