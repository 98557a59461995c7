"""Bytes to tables: one file per format, with link layers and compression."""
