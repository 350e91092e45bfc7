"""Simulated venues on loopback, in real venues' wire protocols."""

from adapters.emulator.service import Emulator

__all__ = ["Emulator"]
