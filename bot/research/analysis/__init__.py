"""What the model expects of a configuration: income, risk, capital and the hedge."""
