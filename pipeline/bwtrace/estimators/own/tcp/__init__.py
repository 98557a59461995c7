"""bwtrace's own methods for TCP transfers."""
