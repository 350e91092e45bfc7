"""The daemon's time: it starts at the wall's, and from then on never jumps or runs back."""

from time import monotonic_ns, time_ns

from bot.domain.units import SECOND


class AnchoredClock:
    """Nanoseconds since 1970. A simulated market may have it run `speed` times as fast."""

    def __init__(self, not_before: int = 0, speed: float = 1.0) -> None:
        self.speed = speed
        self._started = monotonic_ns()
        self._anchor = max(time_ns(), not_before)

    def now(self) -> int:
        return self._anchor + int((monotonic_ns() - self._started) * self.speed)

    def wall_seconds_until(self, time: int) -> float:
        return (time - self.now()) / self.speed / SECOND
