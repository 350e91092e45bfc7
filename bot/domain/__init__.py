"""The words that every other part speaks: instruments, events, commands and time."""
