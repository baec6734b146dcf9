"""The checks of a whole study, which cannot keep a saved fit from opening."""
