"""Online estimates of the market, in bounded memory."""
