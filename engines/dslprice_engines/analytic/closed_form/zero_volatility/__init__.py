"""Any contract at zero volatility, where the path of the spot is deterministic."""
