import pytest

from bot.research.calibration import shares
from tests.research.runs import perpmaker
from tests.research.test_calibrate import record

WRITTEN = ("calibration.json", "calibration.html", "config.toml")


@pytest.fixture(scope="module")
def on_one_core(tmp_path_factory):
    """BTC leads the others, and falls to another share than ALT."""
    folder = tmp_path_factory.mktemp("calibration")
    markets = dict.fromkeys(("ALT", "BTC", "ZEC"), ", common_factor_share = 0.9")
    tape = record(folder / "tape", 400, markets)
    command = ("calibrate", "--dex", tape, "--cex", tape, "--json")
    result = perpmaker(*command, "--jobs", 1, "--out", folder).json
    [alt] = (market for market in result["markets"] if market["market"] == "ALT")
    assert any(signal["name"] == "leader" and signal["gain"] for signal in alt["signals"])
    return command, [(folder / name).read_bytes() for name in WRITTEN]


@pytest.mark.slow
def test_shared_markets_give_the_very_files_of_one_core(on_one_core, tmp_path):
    command, expected = on_one_core
    perpmaker(*command, "--jobs", 2, "--out", tmp_path)
    assert [(tmp_path / name).read_bytes() for name in WRITTEN] == expected


@pytest.mark.slow
def test_a_stopped_calibration_keeps_its_finished_markets(on_one_core, tmp_path, monkeypatch):
    def stopped_after_one(*arguments, **more):
        yield next(shares.study_shares(*arguments, **more))
        raise KeyboardInterrupt

    command, expected = on_one_core
    with monkeypatch.context() as patch:
        patch.setattr("bot.cli.calibrating.study_shares", stopped_after_one)
        assert "Stopped" in perpmaker(*command, "--jobs", 2, "--out", tmp_path).stderr
    assert "2 finished markets" in perpmaker(*command, "--jobs", 1, "--out", tmp_path).stderr
    assert [(tmp_path / name).read_bytes() for name in WRITTEN] == expected
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(WRITTEN)
