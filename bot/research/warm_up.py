"""A summary without the time in which the bot only watched."""

from typing import Final

from msgspec.structs import replace

from bot.domain.units import SECOND, iso_time, to_ns
from bot.engine.views import PairSummary, Summary
from bot.research.figures import time_ns

_ROUNDING_S: Final = 1e-6


def after_warm_up(whole: Summary, warm_up: Summary) -> Summary:
    """Nothing was traded in the warm-up, so only the figures of time change."""

    def shortened(pair: PairSummary, before: PairSummary) -> PairSummary:
        out = {why: s - before.seconds_out.get(why, 0.0) for why, s in pair.seconds_out.items()}
        if not out or pair.quoting_fraction >= 1:
            return pair
        # A market books its time some seconds late, so it has a length of its own, and the last
        # of the warm-up was still to come.
        booked_s = sum(pair.seconds_out.values()) / (1 - pair.quoting_fraction)
        scale = booked_s / (booked_s - warm_up.seconds) if booked_s > warm_up.seconds else 0.0
        main = max(out, key=lambda why: before.seconds_out.get(why, 0.0))
        out[main] -= warm_up.seconds - sum(before.seconds_out.values())
        return replace(
            pair,
            mean_square_lots=pair.mean_square_lots * scale,
            mean_square_net_lots=pair.mean_square_net_lots * scale,
            quoting_fraction=min(pair.quoting_fraction * scale, 1.0),
            seconds_out={why: s for why, s in out.items() if s > _ROUNDING_S},
        )

    return replace(
        whole,
        start_time=iso_time(time_ns(whole.start_time) + to_ns(warm_up.seconds)),
        seconds=(to_ns(whole.seconds) - to_ns(warm_up.seconds)) / SECOND,
        market_events=whole.market_events - warm_up.market_events,
        pairs={name: shortened(pair, warm_up.pairs[name]) for name, pair in whole.pairs.items()},
    )
