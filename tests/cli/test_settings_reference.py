import re

from bot.cli.settings.load import load_plan
from bot.cli.settings.reference import updated
from tests.support import ROOT

PAGE = (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8")


def test_the_reference_is_current():
    assert updated(PAGE) == PAGE, "run: python -m bot.cli.settings.reference docs/configuration.md"


def test_every_key_has_a_meaning_and_the_adapters_keys_are_there():
    assert "| None |" not in PAGE
    assert "| `rest_url` |" in PAGE


def test_the_example_loads_as_paper_trading_at_real_prices():
    [example] = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    plan = load_plan(None, default=example)
    assert (plan.trading, plan.simulated, plan.pair_names) == ("paper", False, ("ETH",))
