"""Offline tools that answer questions before and after trading."""
