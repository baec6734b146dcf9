"""Times and dates, on one numeric axis."""
