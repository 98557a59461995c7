"""What `check` and `diff` say: a path's readings, held to limits or to those of another time."""
