"""Emulab's experiments: their layout, NS files and link traces."""
