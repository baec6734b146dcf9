"""Find the peaks of a posterior."""
