"""What a daemon is doing, drawn for a terminal."""
