"""Real venues. Importing one is cheap: ccxt is loaded when a feed or an account starts."""
