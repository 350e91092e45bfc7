"""The lines of `perpmaker check` that read the same on every venue."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Final

from adapters.live.markets import Market
from adapters.live.values import plain
from bot.domain.instrument import Instrument
from bot.domain.limits import Capabilities
from bot.domain.units import DAY, MILLISECOND, SECOND
from bot.ports import Finding

_EXPIRY_NOTICE: Final = 14 * DAY


def clock(offset_ns: int) -> Finding:
    way = "behind" if offset_ns > 0 else "ahead of"
    detail = f"this machine is {abs(offset_ns) // MILLISECOND} ms {way} the venue"
    if abs(offset_ns) < SECOND:
        return Finding("clock", "ok", detail)
    return Finding("clock", "warning", f"{detail}, which is corrected for", "Set it by NTP.")


def market(listed: Market, rules: Instrument) -> Finding:
    topic = f"{listed.pair} market"
    if not rules.active or rules.delisting:
        state = "is being delisted" if rules.active else "is not trading"
        return Finding(topic, "failed", f"{listed.symbol} {state}", "Choose another market.")
    tick = f"tick {plain(rules.tick_size)}"
    if rules.significant_figures:
        tick = f"{rules.significant_figures} significant figures"
    return Finding(
        topic,
        "ok",
        f"{listed.symbol}: contract size {plain(listed.unit)} {listed.coin}, {tick}, "
        f"step {plain(rules.size_step)}, minimum ${plain(rules.min_notional)}",
    )


def key(*, trades: bool, withdraws: bool, lasts_ns: int | None = None) -> Finding:
    if lasts_ns is not None and lasts_ns <= 0:
        return Finding("key", "failed", "it has expired", "Make a new one.")
    if not trades:
        return Finding("key", "failed", "it may not trade perpetuals", "Give it that right.")
    if withdraws:
        cure = "Use an API key or API wallet that can only trade."
        return Finding("key", "warning", "it can withdraw your funds", cure)
    if lasts_ns is not None and lasts_ns < _EXPIRY_NOTICE:
        return Finding("key", "warning", f"it expires in {lasts_ns / DAY:.1f} days", "Renew it.")
    return Finding("key", "ok", "it can trade, and cannot withdraw")


def position_mode(*, one_way: bool) -> Finding:
    if one_way:
        return Finding("position mode", "ok", "one-way")
    cure = "Close its positions and orders, and set Position Mode to One-way on the venue's site."
    return Finding("position mode", "failed", "the account is in hedge (two-sided) mode", cure)


def margin_mode(pair: str, *, cross: bool) -> Finding:
    topic = f"{pair} margin mode".strip()
    if cross:
        return Finding(topic, "ok", "cross")
    detail = "isolated, so the account's funds would not defend the position"
    return Finding(topic, "failed", detail, "Set Margin Mode to Cross on the venue's site.")


def leverage(pair: str, wanted: float, current: float, most: float) -> Finding:
    topic = f"{pair} leverage"
    if wanted > most:
        detail = f"the market allows {most:g}x, and `leverage` is {wanted:g}"
        return Finding(topic, "failed", detail, "Lower `leverage`.")
    if current < wanted:
        return Finding(topic, "ok", f"{current:g}x, which `run --live` raises to {wanted:g}x")
    return Finding(topic, "ok", f"{current:g}x on the venue; the bot keeps to {wanted:g}x")


def funds(equity: Decimal, free: Decimal, needed: float) -> Finding:
    detail = f"${equity:,.2f} (${free:,.2f} free), and this leg needs ${needed:,.2f}"
    if equity >= needed:
        return Finding("funds", "ok", detail)
    cure = f"Move ${needed - float(equity):,.2f} to the futures account, or lower capital_usd."
    return Finding("funds", "warning" if equity >= 0.9 * needed else "failed", detail, cure)


def budget(capabilities: Capabilities) -> Iterator[Finding]:
    limits = (
        f"{each.name} {each.capacity:g} in {each.window_s:g} s" for each in capabilities.limits
    )
    if shown := ", ".join(limits):
        yield Finding("request budget", "ok", shown)
