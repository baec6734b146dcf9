"""Reading users' tables: from a file or a DataFrame to numbers, with no silent guess."""
