"""How to share capital between pairs: long-only weights of the best Sharpe ratio."""

import math
from collections.abc import Generator, Sequence
from operator import mul
from typing import Final

MIN_HISTORY: Final = 30
_MAX_SWEEPS: Final = 200
_TOLERANCE: Final = 1e-6

Matrix = list[list[float]]


def max_sharpe_steps(histories: Sequence[Sequence[float]]) -> Generator[list[float] | None]:
    """Weights that add up to 1, from each pair's returns over the same periods, oldest first.

    They are equal while history is short, or while no pair earns. A pair whose return never
    changed gets nothing. It works in slices, yielding None after each and the weights last. A
    slice reads each return at most once, and the first copies the histories.
    """
    periods = min(map(len, histories), default=0)
    equal = [1 / len(histories) for _ in histories]
    if periods < MIN_HISTORY:
        yield equal
        return
    recent = [list(history)[-periods:] for history in histories]
    active = [pair for pair, returns in enumerate(recent) if max(returns) > min(returns)]
    scores, sds, sharpes = [], [], []
    for pair in active:
        yield None
        mean = sum(recent[pair]) / periods
        sd = math.dist(recent[pair], [mean] * periods) / math.sqrt(periods)
        scores.append([(value - mean) / sd for value in recent[pair]])
        sds.append(sd)
        sharpes.append(mean / sd)
    if max(sharpes, default=0) <= 0:
        yield equal
        return
    correlation = yield from _shrunk_correlation(scores)
    risks = [0.0] * len(active)
    yield from _long_only_sweeps(correlation, sharpes, risks)
    weights = [0.0] * len(histories)
    for pair, risk, sd in zip(active, risks, sds, strict=True):
        weights[pair] = risk / sd
    total = sum(weights)
    yield [weight / total for weight in weights]


def weights_at_correlation(
    means: Sequence[float], sds: Sequence[float], correlation: float
) -> list[float]:
    """The best weights where every two pairs have this correlation; equal if none earns."""
    sharpes = [mean / sd if sd else 0.0 for mean, sd in zip(means, sds, strict=True)]
    if max(sharpes) <= 0:
        return [1 / len(means) for _ in means]
    pairs = range(len(means))
    matrix = [[1.0 if i == j else correlation for j in pairs] for i in pairs]
    risks = [0.0 for _ in pairs]
    for _ in _long_only_sweeps(matrix, sharpes, risks):
        pass
    weights = [risk / sd if sd else 0.0 for risk, sd in zip(risks, sds, strict=True)]
    return [weight / sum(weights) for weight in weights]


def _shrunk_correlation(scores: Matrix) -> Generator[None, None, Matrix]:
    """Ledoit and Wolf's estimator on standardised returns, so that each keeps its own variance."""
    size, periods = len(scores), len(scores[0])
    sample = [[1.0] * size for _ in scores]
    norms = [0.0] * periods
    for i, row in enumerate(scores):
        yield
        norms = [norm + score * score for norm, score in zip(norms, row, strict=True)]
        for j in range(i):
            sample[i][j] = sample[j][i] = sum(map(mul, row, scores[j])) / periods
    squares = sum(sum(map(mul, row, row)) for row in sample)
    signal = squares - size
    noise = (sum(map(mul, norms, norms)) / periods - squares) / periods
    kept = 1 - max(noise, 0.0) / signal if signal > max(noise, 0.0) else 0.0
    return [[1.0 if i == j else kept * sample[i][j] for j in range(size)] for i in range(size)]


def _long_only_sweeps(
    correlation: Matrix, sharpes: list[float], risks: list[float]
) -> Generator[None]:
    """Minimise ½·v'Cv − s'v over `risks` v ≥ 0, in place: v then points at the best Sharpe."""
    for _ in range(_MAX_SWEEPS):
        yield
        change = 0.0
        for i, row in enumerate(correlation):
            best = max(risks[i] + sharpes[i] - sum(map(mul, row, risks)), 0.0)
            change = max(change, abs(best - risks[i]))
            risks[i] = best
        if change <= _TOLERANCE * max(risks):
            break


def diversification_gain(pairs: int, correlation: float) -> float:
    """The Sharpe ratio of several like pairs, equally weighted, over that of one."""
    return math.sqrt(pairs / (1 + (pairs - 1) * correlation))
