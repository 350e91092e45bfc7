"""The engine: events in; commands and records out. It never reads a clock, a socket or a file."""
