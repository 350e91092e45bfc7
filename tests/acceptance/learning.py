"""Backtests of the shared configurations, and the incomes by which they are judged."""

from dataclasses import dataclass
from functools import cache

from bot.cli.settings.load import load_plan
from bot.domain.sides import DEX
from bot.domain.units import BP, SECOND
from bot.engine.records import FillBooked, Sample
from bot.engine.views import PairStatus, PairSummary
from bot.research.backtest import SIMULATED_START, Backtest, run_backtest
from tests.support import shared_path

LOT_USD = 200
TOXIC_FOR_TWO_HOURS = (
    "[{ at_s = 7200, impact_per_reach = 1.5 }, { at_s = 14400, impact_per_reach = 0 }]"
)


@dataclass(frozen=True)
class Run:
    summary: PairSummary
    status: PairStatus
    seconds: float
    # Seconds into a simulated run.
    fill_times: list[float]
    samples: list[Sample]

    @property
    def edge_usd(self):
        """Spread less measured adverse selection."""
        return self.summary.pnl_usd.spread + self.summary.pnl_usd.adverse_selection

    @property
    def mean_lots(self):
        return sum(sample.lots for sample in self.samples) / len(self.samples)

    def income_usd(self, alpha=2.0):
        """With the true α in place of the fills' markouts, which are mostly the price's noise."""
        pnl = self.summary.pnl_usd
        costs = pnl.hedge_fees + pnl.hedge_slippage + pnl.maker_fees + pnl.funding
        return pnl.spread - alpha * BP * self.summary.volume_usd + costs

    def risk_charge_usd(self, risk_aversion, sigma=3.873, premium_sigma=0.0):
        squares = self.summary.mean_square_net_lots, self.summary.mean_square_lots
        variance = sigma**2 * squares[0] + premium_sigma**2 * squares[1]
        return risk_aversion / 2 * variance * (LOT_USD * BP) ** 2 * self.seconds


def plan_of(config, *overrides, seed=0):
    """An override that starts with a dot is the pair's."""
    overrides = [f"pairs.*{each}" if each[0] == "." else each for each in overrides]
    return load_plan(shared_path(f"configs/{config}.toml"), overrides, seed=seed)


@cache
def backtest(config, hours, *overrides, seed=0, dex=(), cex=()):
    files = [tuple(shared_path(f"data/{path}") for path in paths) for paths in (dex, cex)]
    return run(Backtest(plan_of(config, *overrides, seed=seed), hours and hours * 3600, *files))


def run(what):
    fill_times, samples = [], []

    def keep(records):
        for record in records:
            if isinstance(record, Sample):
                samples.append(record)
            elif isinstance(record, FillBooked) and record.fill.leg is DEX:
                fill_times.append((record.time - SIMULATED_START) / SECOND)

    result = run_backtest(what, keep)
    [summary], [status] = result.summary.pairs.values(), result.status.pairs.values()
    return Run(summary, status, result.summary.seconds, fill_times, samples)
