"""Mends a whole trace: its files, what capturing did to its packets, and its clocks."""
