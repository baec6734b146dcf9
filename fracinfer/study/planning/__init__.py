"""What to measure next: identifiability, the best times, and the next experiment."""
