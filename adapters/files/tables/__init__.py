"""Delimited text: Tardis, the exchanges' dumps, funding histories and plain CSV."""
