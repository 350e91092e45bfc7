"""Our own recordings, in Parquet."""
