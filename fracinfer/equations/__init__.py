"""Text to Model, and expressions to numbers or machine code."""
