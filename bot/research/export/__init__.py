"""A journal's books as CSV, worked out afresh from its entries."""
