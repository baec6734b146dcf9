"""What every kernel stands on: pointers, vectors, memory, and the records shared with Python."""
