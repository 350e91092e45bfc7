"""What drives the engine and what surrounds it: clocks, adapters, the journal, control."""
