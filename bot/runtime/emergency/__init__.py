"""What is done on a real account without the engine: cancelling our orders, and closing."""
