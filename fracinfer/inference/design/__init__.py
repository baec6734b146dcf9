"""The mathematics of planning: what observations that have not been made would tell."""
