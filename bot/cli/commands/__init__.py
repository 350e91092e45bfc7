"""A module for each command, with a typer function named `command`."""
