"""Join a study to its data."""
