"""What a study predicts, from its prior or from a fit."""
