"""Methods against the truth: their errors, their cost, and how they follow a changing load."""
