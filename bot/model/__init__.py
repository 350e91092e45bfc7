"""The market-making model as pure functions: bp for prices, seconds for time, lots for size."""
