"""Takes tables of any length through the steps of `timing/` and `stages/`, a piece at a time."""
