"""Our standing with one venue: its account, its request budget and the requests under way."""
