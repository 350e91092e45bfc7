"""The conformance suite for adapters, ours and other people's. It needs no test framework."""

from bot.testing.conformance import CHECKS, Check, checks_for
from bot.testing.feeds import check_feed
from bot.testing.harness import ConformanceError, Harness

__all__ = ["CHECKS", "Check", "ConformanceError", "Harness", "check_feed", "checks_for"]
