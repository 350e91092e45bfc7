"""Positions, cash and the parts of the profit."""
