"""From a configuration and data files to a calibration, for the command and the Python API."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Final

import tomlkit

from bot.cli import output
from bot.cli.settings.document import Document
from bot.cli.settings.load import Config, load_plan
from bot.cli.settings.overrides import apply_assignments, apply_environment
from bot.cli.settings.planning import make_plan
from bot.cli.settings.plugin_keys import keys_for
from bot.cli.settings.watchlist import MARKET_KEYS, spelt_out
from bot.domain.errors import BadInputError
from bot.domain.sides import CEX, DEX, VenueId
from bot.domain.units import MILLISECOND
from bot.research.backtest import Backtest, check_data, describe_market, open_tape, plan_on_tape
from bot.research.calibration import configuration
from bot.research.calibration.finding import Finding
from bot.research.calibration.page import calibration_page
from bot.research.calibration.shares import Findings, study_shares
from bot.research.calibration.verdict import Calibration
from bot.research.files import files_in, write_text
from bot.research.logbook import Logbook, fingerprint
from bot.research.page import Page
from bot.research.period import Period
from bot.research.workers import Spread
from bot.runtime import plugins
from bot.runtime.plan import Plan

Warn = Callable[[str], None]

_DEFAULT: Final = """
capital_usd = 10_000
pairs.MARKET = { lot_usd = 200, max_lots = 5 }
"""
# These say which market a pair is, so they do not carry over to another.
_IDENTITY: Final = ("dex_", "cex_", "market", "tick_size", "size_step")
# The configuration that is written must not share these with a daemon that runs.
_OF_ONE_RUN: Final = ("state_dir", "metrics_host", "metrics_port", "notify")
# What `watch` gives a market, and what it goes by.
_FOUND: Final = (*MARKET_KEYS, "lot_usd")
_NEEDED_TO_FIND: Final = (*_FOUND, "max_lots")
_LISTS: Final = ("hedge", "reference")
_LONGEST_NAME: Final = 40
# Smaller files are done with before another process has started.
_BYTES_WORTH_SHARING: Final = 2_000_000
_UNFINISHED: Final = "calibration-so-far.jsonl"
PAGE_NAME: Final = "calibration.html"
JSON_NAME: Final = "calibration.json"


@dataclass(frozen=True)
class Calibrated:
    source: str
    # The user's configuration, with a pair for each market.
    values: dict[str, Any]
    # The best market first.
    ranked: list[Finding]
    warnings: list[str]

    @property
    def markets(self) -> list[Calibration]:
        return [finding.calibration for finding in self.ranked]

    def as_json(self) -> dict[str, Any]:
        return asdict(self.markets[0]) | {"markets": self.markets, "warnings": self.warnings}

    def ready_configuration(self) -> str:
        return configuration.ready_configuration(self.values, self.ranked)

    def page(self) -> Page:
        return calibration_page(self.source, self.ranked, self.warnings)


def calibrate(
    config: Config | None,
    overrides: Sequence[str],
    files: Mapping[VenueId, tuple[Path, ...]],
    period: Period,
    spread: Spread,
    out: Path | None,
    on_progress: Callable[[float], None],
    warn: Warn,
) -> Calibrated:
    """`warn` hears of the configuration. What the data has to say is in the result."""
    if not files:
        raise BadInputError(
            "--dex PATH is needed, or --data NAME=PATH: quotes and trades, as files or a folder."
        )
    if out:
        configuration.check_replaceable(output.output_folder(out) / configuration.FILE_NAME)
    values, to_run = _values_for(files, config, overrides, warn)
    plan = make_plan(Document("the configuration", tomlkit.dumps(values)), None)
    backtest = Backtest(plan, None, {v: files[v] for v in plan.venues if v in files}, *period)
    # Bad files are refused here, before any worker starts.
    plan_on_tape(backtest, open_tape(backtest))
    if spread == Spread() and _bytes_in(backtest.paths) < _BYTES_WORTH_SHARING:
        spread = Spread(jobs=1)
    logbook = Logbook(out / _UNFINISHED if out else None, Findings)
    shares = _study(backtest, spread, logbook, on_progress, warn)
    found = {each.calibration.market: each for share in shares for each in share.markets}
    ranked = sorted(map(found.__getitem__, plan.pair_names), key=lambda f: f.calibration.rank)
    calibrated = Calibrated(describe_market(backtest), to_run, ranked, shares[0].warnings)
    if out:
        write_text(out / configuration.FILE_NAME, calibrated.ready_configuration())
        write_text(out / JSON_NAME, output.to_json(calibrated.as_json()) + "\n")
        calibrated.page().write(out / PAGE_NAME)
        (out / _UNFINISHED).unlink(missing_ok=True)
    return calibrated


def _study(
    backtest: Backtest,
    spread: Spread,
    logbook: Logbook[Findings],
    on_progress: Callable[[float], None],
    warn: Warn,
) -> list[Findings]:
    key = fingerprint(backtest.portable())
    shares = [share for its, share in logbook.results.items() if its.startswith(key)]
    if done := {each.calibration.market for share in shares for each in share.markets}:
        output.note(f"{len(done):,} finished markets were taken from the run that was stopped.")
    left = [name for name in backtest.plan.pair_names if name not in done]
    with spread.workers(warn, output.note) as workers:
        here = not spread.scheduler
        for share in study_shares(backtest, left, workers, on_progress, takes_part=here):
            logbook.add(f"{key} {share.markets[0].calibration.market}", share)
            shares.append(share)
    return shares


def _bytes_in(paths: Iterable[Path]) -> int:
    return sum(file.stat().st_size for file in files_in(paths))


def _values_for(
    files: Mapping[VenueId, Sequence[Path]],
    config: Config | None,
    overrides: Sequence[str],
    warn: Warn,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The user's configuration, on paper, with a pair for each market that is to be calibrated.

    The first is for the files, and the second for a run.
    """
    text = _DEFAULT + ("cex = {}" if CEX in files else "")
    plan = load_plan(config, overrides, default=text, warn=warn, data=files)
    check_data(plan, files)
    document = Document.of(config) if config else Document("the default configuration", text)
    apply_environment(document, lambda _: None)
    apply_assignments(document, overrides)
    own_tables = deepcopy(document.values.get("pairs", {}))
    whole = spelt_out(document, files).values
    values = {key: value for key, value in whole.items() if key not in (*_OF_ONE_RUN, "universe")}
    given = values["pairs"]
    for pair in plan.engine.pairs:
        given[pair.name] |= keys_for(pair.plugins)
    pairs: dict[str, Any] = {}
    for venue in dict.fromkeys(pair.quote_venue for pair in plan.engine.pairs):
        own = {p.name: given[p.name] for p in plan.engine.pairs if p.quote_venue is venue}
        markets = plugins.service("tapes").markets(files[venue], venue)
        # With no market at all, opening the tape says what the files lack.
        is_settled = not markets or (config and len(markets) == len(own) == 1)
        chosen = own if is_settled else _pairs_for(markets, own)
        if config and (left_out := [name for name in own if name not in chosen]):
            warn(
                f"left out of {Path(document.name).name}: {', '.join(left_out)}. The files hold "
                f"{', '.join(map(_pair_name, markets))}; give a pair one of those as its `market`."
            )
        taken = {pair.get("market", name) for name, pair in (given | chosen).items()}
        if len(markets) > 1 and (unnamed := [_pair_name(m) for m in markets if m not in taken]):
            warn(f"not calibrated, as no pair names them: {', '.join(unnamed)}")
        pairs |= {f"{name}-{venue}" if name in pairs else name: x for name, x in chosen.items()}
    # A real venue needs each pair's symbol, which a new pair lacks.
    _write_venues(values, plan, warn, keeps_adapters=plan.simulated or pairs.keys() <= given.keys())
    _drop_unused_venues(values, pairs.values())
    values |= {"trading": "paper", "pairs": pairs}
    if "universe" not in whole or not pairs.keys() <= given.keys():
        return values, values
    return values, values | _as_a_universe(whole["universe"], pairs, own_tables)


def _as_a_universe(
    universe: dict[str, Any], pairs: dict[str, Any], own_tables: dict[str, Any]
) -> dict[str, Any]:
    """Files tell no symbols or least orders, so `watch` is left to find what it found in them."""
    found = [name for name in pairs if set(MARKET_KEYS).isdisjoint(own_tables.get(name, ()))]
    found = found if universe.get("watch") else []
    tables = {
        name: {
            key: value
            for key, value in pair.items()
            if name not in found or key not in _FOUND or key in own_tables.get(name, ())
        }
        for name, pair in pairs.items()
    }
    # Each table has the rest of the defaults already.
    defaults = {key: x for key, x in universe.get("defaults", {}).items() if key in _NEEDED_TO_FIND}
    return {"universe": universe | {"watch": found, "defaults": defaults}, "pairs": tables}


def _pairs_for(markets: Sequence[str], pairs: dict[str, Any]) -> dict[str, Any]:
    """Those that name one of the markets; if none does, one like the first for each market."""
    if named := {name: pair for name, pair in pairs.items() if pair.get("market", name) in markets}:
        return named
    first = next(iter(pairs.values()))
    like = {key: value for key, value in first.items() if not key.startswith(_IDENTITY)}
    like |= {role: [{"venue": m["venue"]} for m in like[role]] for role in _LISTS if role in like}
    if "quote" in like:
        like["quote"] = {"venue": like["quote"]["venue"]}
    return {_pair_name(market): like | {"market": market} for market in markets}


def _write_venues(values: dict[str, Any], plan: Plan, warn: Warn, *, keeps_adapters: bool) -> None:
    """The verdict rests on fees and latency, so they are written even where they are defaults."""
    for name, venue in plan.venues.items():
        tables, fees = values["venues"] if len(venue.key) > 1 else values, plan.engine.venues[name]
        tables[name.value] = (tables.get(name, {}) if keeps_adapters else {}) | {
            "maker_fee_bp": fees.maker_fee_bp,
            "taker_fee_bp": fees.taker_fee_bp,
            "latency_ms": venue.latency_ns / MILLISECOND,
        }
        if tables[name].pop("proxy_url", None):
            warn(f"{name}.proxy_url may hold a password, so config.toml is without it.")


def _drop_unused_venues(values: dict[str, Any], pairs: Iterable[dict[str, Any]]) -> None:
    """A configuration is refused if it has a venue that only a pair that was left out used."""
    used = set()
    for pair in pairs:
        markets = [pair.get("quote", {"venue": DEX}), *pair.get("hedge", [{"venue": CEX}])]
        used |= {market["venue"] for market in (*markets, *pair.get("reference", ()))}
    for name in {DEX, CEX, *values.get("venues", ())} - used:
        values.get("venues", {}).pop(name, None)
        if name in (DEX, CEX):
            values.pop(name, None)


def _pair_name(market: str) -> str:
    return "".join(filter(str.isprintable, market)).strip()[:_LONGEST_NAME] or "MARKET"
