"""What `check` and `diff` found, in words and for programs."""
