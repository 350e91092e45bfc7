"""What is watched across all pairs: losses, margin and capital."""
