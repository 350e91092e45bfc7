"""The conformance suite for venues, ours and other people's. It needs no test framework."""

from bot.testing.conformance import CHECKS, Check, checks_for
from bot.testing.harness import ConformanceError, Harness

__all__ = ["CHECKS", "Check", "ConformanceError", "Harness", "checks_for"]
