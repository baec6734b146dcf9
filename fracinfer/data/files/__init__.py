"""Text files, workbooks and DataFrames, as grids of cells."""
