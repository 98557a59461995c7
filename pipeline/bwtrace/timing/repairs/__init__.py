"""Mends what capturing did to the packets."""
