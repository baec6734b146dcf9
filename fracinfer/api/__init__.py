"""The public classes and functions that join a study to its report."""
