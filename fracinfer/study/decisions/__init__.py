"""What to do, and how far to trust a forecast: scenarios, the best action and backtests."""
