"""What a study does not know: its parameters, their priors and formulas, and their coordinates."""
