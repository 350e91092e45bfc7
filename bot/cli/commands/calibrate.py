"""`perpmaker calibrate`."""

from collections.abc import Sequence
from typing import Final

from bot.cli import options, output
from bot.cli.calibrating import JSON_NAME, PAGE_NAME, calibrate
from bot.research.calibration import configuration
from bot.research.calibration.page import estimates_table, ranking
from bot.research.calibration.verdict import Calibration
from bot.research.figures import duration
from bot.research.period import parse_period
from bot.research.workers import Spread

_MOST_IN_FULL: Final = 5


def command(
    config: options.OptionalConfig = None,
    dex: options.DexFiles = None,
    cex: options.CexFiles = None,
    data: options.VenueFiles = None,
    since: options.Since = None,
    until: options.Until = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    out: options.Out = None,
    overrides: options.Overrides = None,
    as_json: options.Json = False,
) -> None:
    """Run the daemon's estimators over data files, and say whether each market is worth quoting.

    Fees, latency and lot sizes come from CONFIG, if given. --out gets config.toml, which is ready
    to run on paper, calibration.html and calibration.json. Several markets are shared out among
    the cores, or the workers of --scheduler, which changes no figure.
    """
    files = options.data_files(dex, cex, data)
    period, spread = parse_period(since, until), Spread(jobs, scheduler)
    with output.offering_to_resume(out), output.progress("Calibrating") as show:
        calibrated = calibrate(
            config, overrides or (), files, period, spread, out, show, output.warn
        )
    for warning in calibrated.warnings:
        output.warn(warning)
    if as_json:
        output.print_json(calibrated.as_json())
        return
    _print(calibrated.markets)
    if out:
        print(f"Configuration: {out / configuration.FILE_NAME}")
        _print_starts(calibrated.markets)
        print(f"Plots: {out / PAGE_NAME}")
        print(f"Figures: {out / JSON_NAME}")


def _print(found: Sequence[Calibration]) -> None:
    for each in found[:_MOST_IN_FULL]:
        seen = f"{each.takers:,} takers in {duration(each.seconds)}"
        print(f"{each.market}: {each.verdict} ({seen})", *each.reasons, *each.notes, sep="\n  ")
        print()
        output.print_table(*estimates_table(each), left=2)
        print()
    if len(found) > 1:
        output.print_table(*ranking(found), left=2)
        print()
    if len(found) > _MOST_IN_FULL:
        print(
            f"Only the first {_MOST_IN_FULL} are shown in full. --json and --out have them all.\n"
        )


def _print_starts(found: Sequence[Calibration]) -> None:
    if len(found) > _MOST_IN_FULL:
        warm = sum(bool(each.warm_start) for each in found)
        print(
            f"  {warm} of its {len(found)} pairs start warm; any other waits for its gate to open"
        )
        return
    for each in found:
        start = "starts warm" if each.warm_start else "stays out until its gate opens"
        print(f"  pair {each.market} {start}")
