"""The methods on a mesh that is fixed before the solve."""
