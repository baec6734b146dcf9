"""Sample each mode of a posterior, weigh the modes, and check the draws."""
