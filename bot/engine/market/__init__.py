"""Public prices, and whether they can be trusted."""
