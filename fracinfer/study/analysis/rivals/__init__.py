"""The classical rivals to memory: how they are made and fitted, and the verdict."""
