"""`bwtrace check` and `diff` from end to end."""
