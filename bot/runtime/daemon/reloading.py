"""Which part of a changed configuration a running daemon can take."""

from dataclasses import replace

from bot.domain.errors import BadInputError
from bot.runtime.plan import Plan


def reloaded(running: Plan, wanted: Plan, pair: str | None = None) -> Plan:
    """The plan to go on with: all of `wanted`, or one pair's table of it."""
    before, after = _fixed_at_start(running), _fixed_at_start(wanted)
    if changed := [key for key in before | after if before.get(key) != after.get(key)]:
        raise BadInputError(
            f"nothing was changed, because a change to {changed[0]} needs a restart. Undo it to "
            "reload the rest."
        )
    engine = wanted.engine
    if pair is not None:
        [new] = [each for each in engine.pairs if each.name == pair]
        pairs = tuple(new if each.name == pair else each for each in running.engine.pairs)
        engine = replace(running.engine, pairs=pairs)
    if running.trading == "paper" and engine.hedges and not running.engine.hedges:
        raise BadInputError(
            "nothing was changed, because the paper CEX has no capital in a run with every "
            'hedge_policy "off". Restart to begin hedging.'
        )
    return replace(running, engine=engine)


def _fixed_at_start(plan: Plan) -> dict[str, object]:
    """All that the feeds, the venues and the process were built from."""
    keys = ("trading", "seed", "state_dir", "metrics_host", "metrics_port", "log_level")
    fixed: dict[str, object] = {key: getattr(plan, key) for key in keys}
    fixed["the list of pairs"] = sorted(plan.pair_names)
    fixed |= {f"pairs.{p.name}.proxy_hedge": p.proxy_hedge for p in plan.engine.pairs}
    fixed["leverage"] = plan.engine.leverage
    fixed |= {f"pairs.{name}.simulation": table for name, table in plan.simulations.items()}
    for leg, each in plan.legs.items():
        fixed[f"{leg}.adapter"] = each.adapter
        fixed |= {f"{leg}.{key}": value for key, value in each.settings or ()}
        fixed[f"a {leg}_symbol or its multiplier"] = (each.symbols, each.multipliers)
        if plan.trading == "paper":
            fees = getattr(plan.engine, leg)
            fixed["capital_usd on paper"] = plan.engine.capital_usd
            fixed[f"the paper {leg}'s fees"] = (fees.maker_fee_bp, fees.taker_fee_bp)
            fixed[f"the paper {leg}'s rate limits"] = each.paper_capabilities
            fixed[f"{leg}.latency_ms"] = each.latency_ns
    return fixed
