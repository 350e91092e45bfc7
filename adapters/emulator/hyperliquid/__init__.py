"""Hyperliquid's protocol."""
