"""A sweep from start to end: run what is not yet done, rank it, and test the winner."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

from msgspec import Struct

from bot.domain.units import iso_time, to_ns
from bot.research.backtest import Backtest, open_tape
from bot.research.gaps import Gaps
from bot.research.logbook import Logbook, fingerprint
from bot.research.sweep.luck import Luck, luck
from bot.research.sweep.scores import Score, best_setting, ranked
from bot.research.sweep.trial import Trial, TrialResult, run_trial
from bot.research.sweep.walk_forward import WalkForward, walk_forward
from bot.research.workers import Workers


@dataclass(frozen=True)
class Candidate:
    """One point of the grid."""

    setting: Mapping[str, object]
    backtest: Backtest

    def trial(self, seed: int, since: int | None = None, until: int | None = None) -> Trial:
        plan = replace(self.backtest.plan, seed=seed)
        label = ", ".join([*(f"{k}={v}" for k, v in self.setting.items()), f"seed {seed}"])
        return Trial(f"with {label}", replace(self.backtest, plan=plan, since=since, until=until))


class Holdout(Struct, frozen=True):
    """The first setting of the ranking, on the part of the files that had no say in choosing it."""

    start_time: str
    split_time: str
    end_time: str
    score: Score


class SweepResult(Struct, frozen=True):
    seeds: list[int]
    # Best first. With a holdout, these are of the earlier part.
    scores: list[Score]
    holdout: Holdout | None
    warnings: list[str]
    best: Mapping[str, object] | None = None
    luck: Luck | None = None
    walk_forward: WalkForward | None = None


class Sweep:
    """`on_progress` gets the runs done and the runs in all."""

    def __init__(
        self,
        candidates: Sequence[Candidate],
        workers: Workers,
        logbook: Logbook[TrialResult],
        on_progress: Callable[[int, int], None] = lambda done, runs: None,
    ) -> None:
        self.reused = 0
        self._candidates = candidates
        self._settings = [candidate.setting for candidate in candidates]
        self._workers = workers
        self._logbook = logbook
        self._on_progress = on_progress
        self._done = 0
        self._warnings: dict[str, None] = {}

    def on_simulator(self, seeds: Sequence[int]) -> SweepResult:
        """Every setting meets the same markets, so that they can be compared seed by seed."""
        trials = [[candidate.trial(seed) for seed in seeds] for candidate in self._candidates]
        return self._result(seeds, self._run_each(trials))

    def on_files(self, later_share: float, duration_s: float | None) -> SweepResult:
        seed = self._candidates[0].backtest.seed
        start, split, end = self._cut([1 - later_share], duration_s)
        trials = [[candidate.trial(seed, start, split)] for candidate in self._candidates]
        earlier = self._run_each(trials, to_follow=1)
        chosen = self._candidates[ranked(self._settings, earlier)[0][0]]
        later = self._run([chosen.trial(seed, split, end)], len(trials) + 1)
        [(_, score)] = ranked([chosen.setting], [later])
        holdout = Holdout(iso_time(start), iso_time(split), iso_time(end), score)
        return self._result([seed], earlier, holdout=holdout)

    def walking_forward(self, folds: int, duration_s: float | None) -> SweepResult:
        """Every setting runs on each of `folds + 1` equal periods."""
        seed = self._candidates[0].backtest.seed
        times = self._cut([(fold + 1) / (folds + 1) for fold in range(folds)], duration_s)
        results = self._run_each(
            [[each.trial(seed, *period) for period in pairwise(times)] for each in self._candidates]
        )
        return self._result([seed], results, walked=walk_forward(self._settings, results, times))

    def _cut(self, shares: Sequence[float], duration_s: float | None) -> list[int]:
        """The files' start, the time at each share of what they cover, and their end."""
        tape, gaps = open_tape(self._candidates[0].backtest), Gaps()
        start, end = tape.start_time, tape.end_time
        end = min(end, start + to_ns(duration_s)) if duration_s else end
        for event in gaps.watch(tape.events()):
            if event.time >= end:
                break
        self._warnings |= dict.fromkeys(gaps.warnings())
        covered = gaps.covered_ns(start, end)
        return [start, *(gaps.time_after(start, round(covered * share)) for share in shares), end]

    def _result(
        self,
        seeds: Sequence[int],
        results: Sequence[Sequence[TrialResult]],
        holdout: Holdout | None = None,
        walked: WalkForward | None = None,
    ) -> SweepResult:
        scores = [score for _, score in ranked(self._settings, results)]
        warnings, best = list(self._warnings), best_setting(scores)
        return SweepResult(list(seeds), scores, holdout, warnings, best, luck(results), walked)

    def _run_each(
        self, by_setting: Sequence[Sequence[Trial]], to_follow: int = 0
    ) -> list[list[TrialResult]]:
        trials, each = [*chain.from_iterable(by_setting)], len(by_setting[0])
        results = self._run(trials, len(trials) + to_follow)
        return [results[at : at + each] for at in range(0, len(results), each)]

    def _run(self, trials: Sequence[Trial], runs: int) -> list[TrialResult]:
        keys, known = [fingerprint(trial.backtest) for trial in trials], self._logbook.results
        pending = {key: trial for key, trial in zip(keys, trials, strict=True) if key not in known}
        self.reused += sum(key in known for key in keys)
        self._advance(len(trials) - len(pending), runs)
        for key, result in self._workers.start(run_trial, pending):
            self._logbook.add(key, result)
            self._advance(1, runs)
        results = [known[key] for key in keys]
        self._warnings |= dict.fromkeys(text for each in results for text in each.warnings)
        return results

    def _advance(self, count: int, runs: int) -> None:
        self._done += count
        self._on_progress(self._done, runs)
