"""A configuration file, variables and `--set`, checked and turned into a `Plan`."""
