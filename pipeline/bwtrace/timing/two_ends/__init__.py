"""Probes from a capture at each end."""
