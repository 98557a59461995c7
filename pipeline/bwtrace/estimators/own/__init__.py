"""bwtrace's own methods, and the fits that they share."""
