"""Stored results: a folder of parts, and what is read from it."""
