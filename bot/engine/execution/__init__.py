"""The order manager: quotes, hedges and closing orders, each followed to its end."""
