"""Searches that choose each train from what the last ones showed. Each takes a `Channel` and returns its answer."""
