"""The daemon's own estimators over data files, with a verdict on each market."""
