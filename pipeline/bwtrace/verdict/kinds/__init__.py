"""The kinds of bottleneck, one file each: its mark in a trace, and what follows from it."""
