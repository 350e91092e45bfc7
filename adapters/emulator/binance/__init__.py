"""The protocol of Binance USD-M, and Aster's dialect of it."""
