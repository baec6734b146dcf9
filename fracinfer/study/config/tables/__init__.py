"""Read each table of a study file."""
