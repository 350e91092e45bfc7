"""perpmaker: a market-making daemon for perpetual futures."""
