"""Our books against the venue's: orders, fills, positions and payments."""
