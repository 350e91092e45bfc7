"""A calibration's markets, shared out among workers.

Each worker plays the whole tape, and studies only its own markets and their leaders. So a market
meets the very events that it meets on one core, and its figures do not depend on the sharing.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from msgspec import Struct

from bot.research.backtest import Backtest, open_tape, plan_on_tape
from bot.research.calibration.finding import Finding, finding_of
from bot.research.calibration.study import study_markets
from bot.research.gaps import Gaps
from bot.research.workers import Workers


class Findings(Struct, frozen=True):
    markets: list[Finding]
    # Of the whole tape, and so the same for every share.
    warnings: list[str]


@dataclass(frozen=True)
class Share:
    backtest: Backtest
    markets: Collection[str]


def study_share(share: Share, on_progress: Callable[[float], None] = lambda done: None) -> Findings:
    tape, gaps = open_tape(share.backtest), Gaps()
    plan, events = plan_on_tape(share.backtest, tape), gaps.watch(tape.events())
    studies = study_markets(plan, events, lambda: on_progress(tape.progress), share.markets)
    return Findings(list(map(finding_of, studies)), [*tape.warnings, *gaps.warnings()])


def study_shares(
    backtest: Backtest,
    markets: Sequence[str],
    workers: Workers,
    on_progress: Callable[[float], None],
    *,
    takes_part: bool,
) -> Iterator[Findings]:
    """If this process `takes_part`, it counts as a worker, and its progress stands for all."""
    count = min(workers.count(), len(markets)) if markets else 0
    dealt = [markets[first::count] for first in range(count)]
    own = dealt.pop(0) if takes_part and dealt else None
    sent = backtest.portable()
    others = workers.start(study_share, {each[0]: Share(sent, each) for each in dealt})
    if own:
        yield study_share(Share(backtest, own), on_progress)
    for done, (_, findings) in enumerate(others, 1):
        yield findings
        on_progress(1.0 if own else done / count)
