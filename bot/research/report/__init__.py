"""report.html: what a backtest or a daemon did, beside what was predicted."""
