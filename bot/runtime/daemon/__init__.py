"""`perpmaker run`: the engine with its venues, journal and listeners, from start to stop."""
