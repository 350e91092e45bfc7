"""From checked tables to the `Plan`, with each adapter checking the keys that it owns."""

from contextlib import suppress
from dataclasses import fields
from dataclasses import replace as replace_fields
from pathlib import Path
from typing import Any, Final

from msgspec.structs import replace
from pydantic import BaseModel

from bot.cli.settings.defaults import with_defaults
from bot.cli.settings.document import Document, Key
from bot.cli.settings.fields import Table
from bot.cli.settings.pair_schema import PairTable
from bot.cli.settings.plugin_keys import PluginLoader, over_built_ins
from bot.cli.settings.roles import NamedVenue, Roles, Venues, currencies, read_roles
from bot.cli.settings.schema import DEFAULT_FEES_BP, NotifyTable, Settings, VenueTable
from bot.cli.settings.validation import validate
from bot.domain.commands import Request
from bot.domain.errors import BadInputError
from bot.domain.limits import Capabilities, RateLimit
from bot.domain.units import MILLISECOND, to_decimal
from bot.engine.config import EngineConfig, PairConfig, RiskConfig, UniverseConfig, VenueConfig
from bot.estimators.estimates import ModelValues
from bot.ports import ConfigurableAdapter, LiveAdapter, SimulatedAdapter, TapePair
from bot.runtime import plugins
from bot.runtime.plan import NotifyPlan, Plan, VenuePlan
from bot.runtime.secrets import hide

# A universe's pairs come and go, so its paper limits must not depend on their number.
_ANY_NUMBER: Final = 1024


def make_plan(document: Document, source: Path | None, *, with_plugins: bool = True) -> Plan:
    settings = validate(Settings, with_defaults(document), document)
    venues, roles = read_roles(settings, document)
    simulated = _is_simulated(venues, settings, document)
    bitcoin = next((name for name in settings.pairs if name.upper().startswith("BTC")), None)
    loader = PluginLoader(document, source)
    pairs = tuple(
        replace_fields(
            _pair(name, over_built_ins(table), roles[name], bitcoin),
            plugins=loader.read(table, ("pairs", name)) if with_plugins else {},
        )
        for name, table in settings.pairs.items()
    )
    money = {} if simulated else currencies(venues, roles, document)
    plans, configs = {}, {}
    for name, venue in venues.items():
        own_settings = _own_settings(venue, document)
        imitated = _imitated_venue(venue, settings, document)
        if isinstance(imitated, ConfigurableAdapter) and not venue.table.limits_of:
            imitated = imitated.configured(own_settings)
        traded = _ANY_NUMBER if settings.universe else sum(name in p.traded_venues for p in pairs)
        plans[name] = _venue_plan(venue, own_settings, imitated, traded)
        configs[name] = _venue_config(venue.table, imitated, money.get(name, {}))
    simulator = plugins.chosen_simulator(each.adapter for each in plans.values() if simulated)
    risk = _shared(settings.risk, RiskConfig)
    risk["hedge_with"] = tuple(settings.risk.hedge_with)
    return Plan(
        trading=settings.trading,
        engine=EngineConfig(
            pairs=pairs,
            venues=configs,
            risk=RiskConfig(**risk),
            capital_usd=settings.capital_usd,
            leverage=settings.leverage,
            universe=UniverseConfig(**_shared(settings.universe, UniverseConfig))
            if settings.universe
            else None,
            books_fill=not simulated,
        ),
        venues=plans,
        simulated=simulated,
        simulations=_simulations(settings, simulator, simulated, document),
        tape_pairs=tuple(_tape_pair(name, table) for name, table in settings.pairs.items()),
        seed=settings.seed,
        state_dir=_state_dir(settings.state_dir, document),
        metrics_host=settings.metrics_host,
        metrics_port=settings.metrics_port,
        log_level=settings.log_level,
        source=source,
        notify=_notify(settings.notify),
        plugin_code=loader.code,
    )


def _notify(table: NotifyTable) -> NotifyPlan:
    urls = table.urls.split() if isinstance(table.urls, str) else table.urls
    for url in urls:
        hide(url)
    return NotifyPlan(tuple(dict.fromkeys(urls)), table.name, table.repeat_every_s)


def _state_dir(text: str, document: Document) -> Path:
    with suppress(RuntimeError):
        if "\0" not in text:
            return Path(text).expanduser()
    raise document.error(("state_dir",), "is no path on this host. Write it out in full.")


def _shared(table: BaseModel, config: type[Any]) -> dict[str, Any]:
    """The table's values for the fields of the same name in an engine's dataclass."""
    names = {field.name for field in fields(config)}
    return {name: value for name, value in table if name in names}


def _pair(name: str, table: PairTable, roles: Roles, leader: str | None) -> PairConfig:
    beliefs = {key: ModelValues(**dict(getattr(table, key))) for key in ("model", "warm_start")}
    values: dict[str, Any] = _shared(table, PairConfig) | beliefs | vars(roles)
    values["strategy"] = table.strategy or ("optimal" if beliefs["model"].given() else "surface")
    values["leader"] = table.leader or (None if leader == name else leader)
    if not roles.hedge_venues:
        values |= {"hedge_policy": "off", "proxy_hedge": False}
    elif table.strategy == "hedged" and "hedge_policy" not in table.model_fields_set:
        values["hedge_policy"] = "full"
    elif table.model_fields_set.isdisjoint(("hedge_policy", "max_net_lots")):
        # At the usual risk aversion the band alone is wider than any position.
        values["max_net_lots"] = table.max_lots / 2
    return PairConfig(name=name, **values)


def _tape_pair(name: str, table: PairTable) -> TapePair:
    tick, step = (to_decimal(x) if x else None for x in (table.tick_size, table.size_step))
    return TapePair(name, table.market, tick, step, proxy_hedge=table.proxy_hedge)


def _adapter(name: str, key: Key, document: Document) -> LiveAdapter | SimulatedAdapter:
    try:
        return plugins.adapter(name)
    except BadInputError as error:
        raise document.error(key, str(error)) from None


def _is_simulated(venues: Venues, settings: Settings, document: Document) -> bool:
    adapters = {(*venue.key, "adapter"): venue.table.adapter for venue in venues.values()}
    simulated = [
        key
        for key, name in adapters.items()
        if not isinstance(_adapter(name, key, document), LiveAdapter)
    ]
    if simulated and settings.trading == "live":
        raise document.error(
            simulated[0], 'live trading needs a real venue. Name one, or set trading = "paper".'
        )
    if 0 < len(simulated) < len(venues):
        raise document.error(
            simulated[0],
            "a simulated market cannot be paired with a real one. Name a real venue here too.",
        )
    return bool(simulated)


def _own_settings(venue: NamedVenue, document: Document) -> Any:
    """The keys that a real venue's adapter owns. A simulated one has none."""
    table = venue.table
    adapter = plugins.adapter(table.adapter)
    real = adapter if isinstance(adapter, LiveAdapter) else None
    own_settings = validate(
        real.settings_model if real else Table,
        table.model_extra or {},
        document,
        at=venue.key,
        neighbours=VenueTable.model_fields,
    )
    return own_settings if real else None


def _venue_plan(
    venue: NamedVenue, own_settings: Any, imitated: LiveAdapter | None, pairs_traded: int
) -> VenuePlan:
    table = venue.table
    able = _paper_capabilities(imitated, max(pairs_traded, 1), table.max_actions_per_minute)
    return VenuePlan(
        adapter=table.adapter,
        settings=own_settings,
        paper_capabilities=able,
        latency_ns=round(table.latency_ms * MILLISECOND),
        symbols=venue.symbols,
        multipliers=venue.multipliers,
        key=venue.key,
        symbol_keys=venue.symbol_keys,
    )


def _venue_config(
    table: VenueTable, imitated: LiveAdapter | None, money: dict[str, str]
) -> VenueConfig:
    maker, taker = imitated.base_fees_bp if imitated else DEFAULT_FEES_BP
    given = {name: x for name, x in _shared(table, VenueConfig).items() if x is not None}
    values: dict[str, Any] = {"maker_fee_bp": maker, "taker_fee_bp": taker} | given | money
    return VenueConfig(**values)


def _imitated_venue(
    venue: NamedVenue, settings: Settings, document: Document
) -> LiveAdapter | None:
    """The real venue whose rate limits and base fees apply, if there is one."""
    table = venue.table
    for name in ("limits_of", "max_actions_per_minute"):
        if settings.trading == "live" and getattr(table, name) is not None:
            raise document.error(
                (*venue.key, name), "is for paper trading. Live, use budget_share."
            )
    key = (*venue.key, "limits_of")
    adapter = _adapter(table.limits_of or table.adapter, key, document)
    if isinstance(adapter, LiveAdapter):
        return adapter
    if table.limits_of:
        raise document.error(key, "must name a real venue, such as aster.")
    return None


def _paper_capabilities(
    venue: LiveAdapter | None, pairs: int, actions_per_minute: float | None
) -> Capabilities:
    capabilities = venue.capabilities if venue else Capabilities(amend=True)
    limits = tuple(each.for_pairs(pairs) for each in capabilities.limits)
    if actions_per_minute is not None:
        weights = dict.fromkeys((Request.PLACE, Request.AMEND, Request.CANCEL), 1.0)
        limits += (RateLimit("actions", actions_per_minute, 60, weights),)
    return replace(capabilities, limits=limits, book_shows_our_orders=False, order_delay_s=0.0)


def _simulations(
    settings: Settings, simulator: str, simulated: bool, document: Document
) -> dict[str, Any]:
    tables = {
        name: pair.simulation or {}
        for name, pair in settings.pairs.items()
        if simulated or pair.simulation is not None
    }
    if not tables:
        return {}
    adapter = plugins.simulated_adapter(simulator)
    return {
        name: validate(adapter.pair_model, table, document, at=("pairs", name, "simulation"))
        for name, table in tables.items()
    }
