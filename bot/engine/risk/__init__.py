"""One pair's exposure, and the limits that every quote must pass."""
