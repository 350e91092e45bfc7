"""Bybit's protocol, version 5, for linear contracts."""
