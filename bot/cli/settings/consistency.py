"""Settings that are each fine alone, and wrong or unwise together."""

import math
import os
from collections.abc import Iterator

from bot.cli.settings.document import Key
from bot.domain.sides import VenueId
from bot.engine.config import PairConfig
from bot.runtime.plan import Plan

Problems = Iterator[tuple[Key, str]]

_LONGEST_NAME = 40
_PROXIES = [f"{scheme}_proxy" for scheme in ("all", "http", "https", "socks", "ws", "wss")]
# The engine sends no quote for less than this share of a lot.
_LEAST_QUOTE_SHARE = 0.05
# Smaller figures than these were more likely meant as a fraction or a percentage.
_LEAST_LIKELY_FEE_BP = 0.1
_LEAST_LIKELY_PRICE_LIMIT_BP = 1


def contradictions(plan: Plan) -> Problems:
    risk = plan.engine.risk
    if not risk.margin_shrink_distance <= risk.margin_stop_distance <= risk.margin_warn_distance:
        yield (
            ("risk",),
            "the distances are out of order. Keep margin_shrink_distance ≤ margin_stop_distance "
            "≤ margin_warn_distance.",
        )
    yield from _account_hedge_contradictions(plan)
    for pair in plan.engine.pairs:
        for name, problem in _pair_contradictions(plan, pair):
            yield ("pairs", pair.name, name) if name else ("pairs", pair.name), problem
    for leg in plan.venues:
        yield from _symbol_contradictions(plan, leg)


def unknown_pairs(plan: Plan) -> Problems:
    """A start that could not wait for the listings lacks pairs that the file may name."""
    if plan.relisting and plan.relisting.is_partial:
        return
    risk, known = plan.engine.risk, (None, *plan.pair_names)
    cure = "Give it a [pairs.NAME] table with its markets, or name another."
    if risk.beta_to not in known:
        yield ("risk", "beta_to"), f"is no pair. {cure}"
    for name in risk.hedge_with:
        if name not in known:
            yield ("risk", "hedge_with"), f"{name!r} is no pair. {cure}"
    for pair in plan.engine.pairs:
        if pair.leader not in known:
            problem = f"is no pair. The pairs are {', '.join(plan.pair_names)}."
            yield ("pairs", pair.name, "leader"), problem


def _account_hedge_contradictions(plan: Plan) -> Problems:
    risk, key = plan.engine.risk, ("risk", "hedge_with")
    for name, pair in ((p.name, p) for p in plan.engine.pairs if p.name in risk.hedge_with):
        if not pair.hedges:
            yield key, f'pair {name} cannot hedge. Give it a hedge venue, and a policy but "off".'
        elif pair.proxy_hedge:
            yield key, f"pair {name} hedges in another asset. Name one without proxy_hedge."
    if (risk.hedge_band_usd or 0.0) >= (risk.max_net_exposure_usd or math.inf):
        yield (
            ("risk", "hedge_band_usd"),
            "is not below max_net_exposure_usd, so quotes would stop before any hedge. Lower it.",
        )


def _pair_contradictions(plan: Plan, pair: PairConfig) -> Iterator[tuple[str, str]]:
    if not pair.name.strip() or not pair.name.isprintable() or len(pair.name) > _LONGEST_NAME:
        yield "", f"rename the pair with 1 to {_LONGEST_NAME} printable characters."
    if pair.max_order_usd is not None and pair.lot_usd > pair.max_order_usd:
        yield "lot_usd", f"is above max_order_usd ({pair.max_order_usd:g}). Lower it."
    if pair.lot_usd > (limit := plan.engine.max_exposure_usd(pair.quote_venue)):
        source = "risk.max_total_exposure_usd"
        if plan.engine.risk.max_total_exposure_usd is None:
            source = f"{pair.quote_venue.label}'s part of capital_usd, times leverage"
        yield "lot_usd", f"one lot is above the position limit of ${limit:,g} ({source}). Lower it."
    if pair.lot_usd * _LEAST_QUOTE_SHARE > (plan.engine.risk.max_net_exposure_usd or math.inf):
        yield "lot_usd", "is so far above risk.max_net_exposure_usd that no quote fits. Lower it."
    if pair.gate_entry > pair.gate_exit:
        yield "gate_entry", f"is above gate_exit ({pair.gate_exit:g}). Lower it."
    if pair.strategy == "fixed" and pair.half_spread_bp >= pair.price_band_bp:
        yield "half_spread_bp", f"is outside price_band_bp ({pair.price_band_bp:g}). Lower it."
    if pair.strategy == "hedged":
        if pair.hedge_policy != "full" or pair.proxy_hedge:
            yield "strategy", 'needs a hedge in the same asset, and hedge_policy = "full".'
        elif not 0 < pair.profit_margin_bp < pair.price_band_bp:
            yield "profit_margin_bp", "the hedged strategy needs one above 0, within price_band_bp."


def _symbol_contradictions(plan: Plan, venue: VenueId) -> Problems:
    owners: dict[str, str] = {}
    multipliers: dict[str, int | None] = {}
    traded = plan.pairs_traded_on(venue)
    for name, key in plan.venues[venue].symbol_keys.items():
        symbol = plan.venues[venue].symbols.get(name)
        multiplier = plan.venues[venue].multipliers.get(name)
        if symbol is None:
            if not plan.simulated:
                yield key, f'a real venue needs it. Add a line like {key[-1]} = "ETH/USDT:USDT".'
        elif name in traded and (owner := owners.setdefault(symbol.upper(), name)) != name:
            yield (
                key,
                f"pair {owner} trades this market too, and a venue keeps one position. Keep one.",
            )
        elif multipliers.setdefault(symbol.upper(), multiplier) != multiplier:
            yield key, "another pair gives this market another multiplier. Make them the same."


def doubts(plan: Plan) -> Problems:
    engine = plan.engine
    yield from _doubtful_units(plan)
    yield from _ignored_proxies(plan)
    yield from _account_hedge_doubts(plan)
    for pair in engine.pairs:
        fees_bp = engine.venues[pair.quote_venue].maker_fee_bp
        hedge_bp = min((engine.venues[v].taker_fee_bp for v in pair.hedge_venues), default=0.0)
        each = "each fill"
        if pair.hedges and pair.hedge_policy == "full":
            fees_bp += hedge_bp
        elif pair.hedges and pair.net_limit_lots < pair.max_lots:
            fees_bp += hedge_bp
            each = "each fill that max_net_lots forces to be hedged"
        if pair.strategy == "fixed" and pair.half_spread_bp < fees_bp:
            yield (
                ("pairs", pair.name, "half_spread_bp"),
                f"{pair.half_spread_bp:g} bp against {fees_bp:g} bp of fees: {each} loses "
                f"{fees_bp - pair.half_spread_bp:g} bp. Widen it.",
            )
        if pair.hedge_policy == "off" and pair.net_limit_lots < pair.max_lots:
            cause = (
                'with hedge_policy = "off"' if pair.hedge_venues else "with no [cex] or other hedge"
            )
            yield (
                ("pairs", pair.name, "max_net_lots"),
                f"has no effect {cause}: all of max_lots ({pair.max_lots:g}) may stand unhedged. "
                "Lower max_lots instead.",
            )
        if pair.hedge_rest_s and not (pair.hedges and pair.net_limit_lots):
            yield (
                ("pairs", pair.name, "hedge_rest_s"),
                "has no effect: only a hedge of exposure within max_net_lots can rest.",
            )
        if pair.profit_margin_bp and pair.hedge_policy != "full":
            yield (
                ("pairs", pair.name, "profit_margin_bp"),
                'has no effect unless every fill is hedged. Set hedge_policy = "full".',
            )
        if pair.max_position_usd > (limit := plan.engine.max_exposure_usd(pair.quote_venue)):
            yield (
                ("pairs", pair.name, "max_lots"),
                f"the account's limit of ${limit:,g} will stop the position before this does.",
            )


def _account_hedge_doubts(plan: Plan) -> Problems:
    risk = plan.engine.risk
    if risk.hedge_band_usd and not risk.hedge_with:
        yield ("risk", "hedge_band_usd"), "has no effect without hedge_with."
    for pair in (pair for pair in plan.engine.pairs if pair.name in risk.hedge_with):
        if pair.hedge_rest_s:
            yield ("pairs", pair.name, "hedge_rest_s"), "has no effect in a pair of hedge_with."
        for name in ("max_daily_loss_usd", "max_drawdown_usd"):
            if getattr(pair, name):
                yield (
                    ("pairs", pair.name, name),
                    "counts the account's hedge too, which loses whenever the other pairs gain.",
                )


def _ignored_proxies(plan: Plan) -> Problems:
    """A key may be bound to the proxy's address, and a direct request would then be refused."""
    names = sorted(name for name, url in os.environ.items() if url and name.lower() in _PROXIES)
    for each in plan.venues.values():
        if names and getattr(each.settings, "proxy_url", "") is None:
            yield (
                (*each.key, "proxy_url"),
                f"not set, so {each.adapter} is reached directly: {', '.join(names)} in the "
                "environment is ignored. Set proxy_url to use a proxy.",
            )


def _doubtful_units(plan: Plan) -> Problems:
    engine = plan.engine
    small: dict[Key, float] = {}
    for leg, venue in engine.venues.items():
        for name in ("maker_fee_bp", "taker_fee_bp"):
            if 0 < abs(bp := getattr(venue, name)) < _LEAST_LIKELY_FEE_BP:
                small[*plan.venues[leg].key, name] = bp
    for pair in engine.pairs:
        for name in ("max_slippage_bp", "price_band_bp"):
            if (bp := getattr(pair, name)) < _LEAST_LIKELY_PRICE_LIMIT_BP:
                small["pairs", pair.name, name] = bp
    for key, bp in small.items():
        yield (
            key,
            f"{bp:g} bp is very small. If you meant {bp:g}%, write {bp * 100:g}; "
            f"if the fraction {bp:g}, write {bp * 10_000:g}.",
        )
