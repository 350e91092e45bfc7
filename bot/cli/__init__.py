"""The command line: thin commands, and the settings that they read."""
