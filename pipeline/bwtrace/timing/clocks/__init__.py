"""The two hosts' clocks: their offset, skew and steps."""
