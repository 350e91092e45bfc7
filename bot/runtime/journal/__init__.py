"""The daemon's memory: one SQLite file in the state folder."""
