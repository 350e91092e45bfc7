"""One backtest cut into periods or markets, which run at once as separate accounts."""
