"""Probes from a capture at one place."""
