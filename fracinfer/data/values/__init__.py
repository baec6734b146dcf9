"""Cells and columns: numbers, labels and names."""
