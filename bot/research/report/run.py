"""A run as the report sees it, whether it came from a backtest or from a journal."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bot.domain.errors import BadInputError
from bot.domain.units import MILLISECOND, to_ns
from bot.engine.views import Status, Summary
from bot.research.backtest import Backtest, BacktestResult, describe_market
from bot.research.curves import PnlPoint
from bot.research.figures import PAPER_FILLS, SIMULATED, time_ns, venue_names
from bot.runtime.journal.reader import JournalReader


@dataclass(frozen=True)
class Run:
    # Such as "Backtest" or "Live run".
    kind: str
    market: str
    # What the figures cannot be taken for.
    caveat: str
    summary: Summary
    status: Status
    end_time: int
    warnings: tuple[str, ...] = ()
    # By venue, where the run's configuration is at hand.
    assumed_round_trip_ms: Mapping[str, float] = field(default_factory=dict)


def backtest_run(backtest: Backtest, result: BacktestResult) -> Run:
    summary = result.summary
    return Run(
        "Backtest",
        describe_market(backtest),
        PAPER_FILLS if backtest.data else SIMULATED,
        summary,
        result.status,
        time_ns(summary.start_time) + to_ns(summary.seconds),
        result.warnings,
        {leg.value: 2 * each.latency_ns / MILLISECOND for leg, each in result.plan.venues.items()},
    )


def journal_run(journal: JournalReader) -> Run:
    snapshot, identity = journal.snapshot(), journal.identity()
    if snapshot is None:
        raise BadInputError(
            f"{journal.path} holds no figures yet. Let the daemon run a little longer."
        )
    live, simulated = identity.get("trading") == "live", identity.get("feed") == "simulated"
    status = snapshot.status
    warnings = []
    if status.halt:
        warnings.append(f"quoting is halted ({status.halt.code}): {status.halt.detail}")
    if status.state != "stopped":
        warnings.append("the daemon had not stopped, so the totals may be some seconds old")
    return Run(
        "Live run" if live else "Paper run",
        "a simulated market" if simulated else " and ".join(venue_names(identity).values()),
        "" if live else SIMULATED if simulated else PAPER_FILLS,
        snapshot.summary,
        status,
        snapshot.time,
        tuple(warnings),
    )


def largest_drawdown(run: Run, curve: Sequence[PnlPoint]) -> float:
    """The engine looks every second, and so sees the dips that fall between samples."""
    sampled = (point.drawdown_usd for point in curve)
    return max(run.summary.largest_drawdown_usd, run.status.drawdown_usd, *sampled)
