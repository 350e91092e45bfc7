"""From market data to the quotes and the hedge plan that a pair wants."""
