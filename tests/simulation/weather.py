"""What a seed adds to its scenario: bad books, bursts, outages with commands, tight limits."""

import math
from dataclasses import dataclass, replace

from msgspec import structs

from adapters.synthetic.settings import Change
from bot.domain.events import Action
from bot.domain.randomness import random_stream
from bot.domain.sides import CEX, DEX, VenueId
from bot.domain.units import BP
from tests.simulation.scenario import HOLDS, LOT_USD, STORM_S, Scenario

TWIN = VenueId("twin")
CARRIER = "C"


@dataclass(frozen=True)
class Gap:
    """For a while, one venue's makers stand this much further out."""

    leg: VenueId
    start_s: float
    end_s: float
    bid_bp: float
    ask_bp: float
    # Otherwise the feed still shows the old book, and orders that are sent against it miss.
    shown: bool

    def widen(self, book):
        down, up = math.exp(-self.bid_bp * BP), math.exp(self.ask_bp * BP)
        return structs.replace(
            book,
            bid=book.bid * down,
            ask=book.ask * up,
            bids=tuple((price * down, size) for price, size in book.bids),
            asks=tuple((price * up, size) for price, size in book.asks),
        )


def roughen(scenario: Scenario, seed):
    random = random_stream(seed, "weather")

    def some(draw):
        return [draw(random) for _ in range(random.choice((0, 1, 1, 2)))]

    blackouts = some(_blackout)
    in_outages = [
        (at_s + random.uniform(0, seconds), random.choice((*HOLDS, Action.FLATTEN, Action.RESUME)))
        for at_s, _, seconds in blackouts + scenario.outages
        if at_s + seconds < STORM_S and random.random() < 0.5
    ]
    lifetime_s = random.choice((None, 1.0))
    scenario = replace(
        scenario,
        config=_with_limits(scenario.config, random),
        simulations={
            name: market.model_copy(update={"changes": sum(some(_burst), ())})
            for name, market in scenario.simulations.items()
        },
        terms={
            leg: replace(
                terms,
                capabilities=structs.replace(terms.capabilities, immediate_lifetime_s=lifetime_s),
            )
            for leg, terms in scenario.terms.items()
        },
        gaps=some(_thin_book) + some(_missed_hedges),
        blackouts=blackouts,
        orders=scenario.orders + in_outages,
    )
    if random.random() < 0.35:
        scenario = _with_second_hedge_venue(scenario, random)
    if random.random() < 0.3:
        scenario = _with_resting_hedges(scenario, random)
    return _with_an_account_hedge(scenario, random) if random.random() < 0.2 else scenario


def _with_an_account_hedge(scenario, random):
    """The new pair quotes out of reach, so it only carries. Pair B may quote and carry too."""
    config, (first, *others) = scenario.config, scenario.config.pairs
    carrier = replace(
        first,
        name=CARRIER,
        max_lots=10,
        strategy="fixed",
        half_spread_bp=450,
        levels=1,
        cancel_threshold_bp=50,
        hedge_policy=random.choice(("full", "band")),
    )
    quoted = [pair.name for pair in others if pair.hedges and random.random() < 0.7]
    band_usd = random.choice((0.1, 0.5)) * LOT_USD
    risk = replace(config.risk, hedge_with=(*quoted, CARRIER), hedge_band_usd=band_usd)
    first = replace(first, hedge_policy=random.choice(("off", "off", first.hedge_policy)))
    market = scenario.simulations[first.name].model_copy(
        update={"arrivals_per_hour": 0, "arbitrageurs": False, "changes": ()}
    )
    return replace(
        scenario,
        config=replace(config, pairs=(first, *others, carrier), risk=risk),
        simulations=scenario.simulations | {CARRIER: market},
        terms={leg: replace(t, pairs=(*t.pairs, CARRIER)) for leg, t in scenario.terms.items()},
    )


def _with_resting_hedges(scenario, random):
    """On a hedge venue they fill when the book passes them, in part where it is thin."""
    config, rest_s = scenario.config, random.choice((0.5, 3.0, 10.0))
    return replace(
        scenario,
        config=replace(config, pairs=tuple(replace(p, hedge_rest_s=rest_s) for p in config.pairs)),
        terms={leg: replace(t, filled_by_sweeps=leg is DEX) for leg, t in scenario.terms.items()},
    )


def _with_second_hedge_venue(scenario, random):
    """It is a reference too, shows the CEX's market, and takes over some of the CEX's troubles."""

    def either(leg):
        return random.choice((CEX, TWIN)) if leg is CEX else leg

    config, both = scenario.config, (CEX, TWIN)
    return replace(
        scenario,
        config=replace(
            config,
            venues={**config.venues, TWIN: config.venues[CEX]},
            pairs=tuple(replace(p, hedge_venues=both, reference_venues=both) for p in config.pairs),
        ),
        terms={**scenario.terms, TWIN: replace(scenario.terms[CEX], leg=TWIN)},
        faults={**scenario.faults, TWIN: scenario.faults[random.choice((DEX, CEX))]},
        gaps=[replace(gap, leg=either(gap.leg)) for gap in scenario.gaps],
        outages=[(at_s, either(leg), seconds) for at_s, leg, seconds in scenario.outages],
        blackouts=[(at_s, either(leg), seconds) for at_s, leg, seconds in scenario.blackouts],
    )


def _with_limits(config, random):
    risk = replace(
        config.risk,
        max_daily_loss_usd=random.choice((None, 0.3, 1, 3)),
        on_loss_limit=random.choice(("hedge", "hedge", "close", "hold")),
        max_net_exposure_usd=random.choice((None, None, 1.5 * LOT_USD)),
    )
    pairs = tuple(
        replace(pair, max_daily_loss_usd=random.choice((None, None, None, 0.5)))
        for pair in config.pairs
    )
    return replace(config, risk=risk, pairs=pairs)


def _spell(random):
    start_s = random.uniform(2, STORM_S - 1)
    return start_s, min(start_s + random.uniform(1, 12), STORM_S)


def _thin_book(random):
    far_bp = random.choice((60, 300, 900, math.inf))
    sides = random.choice(((far_bp, 0), (0, far_bp), (far_bp, far_bp)))
    return Gap(random.choice((DEX, CEX)), *_spell(random), *sides, shown=True)


def _missed_hedges(random):
    return Gap(CEX, *_spell(random), 150, 150, shown=False)


def _burst(random):
    start_s, end_s = _spell(random)
    return (
        Change(
            at_s=start_s,
            jump_bp=random.choice((0, 1)) * random.uniform(-200, 200),
            sigma_bp_per_sqrt_s=random.uniform(8, 30),
            drift_bp_per_hour=random.uniform(-1e5, 1e5),
        ),
        Change(at_s=end_s, sigma_bp_per_sqrt_s=2, drift_bp_per_hour=0),
    )


def _blackout(random):
    start_s, end_s = _spell(random)
    return start_s, random.choice((DEX, CEX)), end_s - start_s
