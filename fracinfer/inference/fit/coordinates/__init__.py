"""Learn from draws the coordinates in which a posterior is nearly a standard normal."""
