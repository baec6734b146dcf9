"""The columns that have a standard meaning in the tables of NONMEM, Monolix and nlmixr."""
