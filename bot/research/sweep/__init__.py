"""Many backtests over a grid of settings, on this machine's cores or on a Dask cluster."""
