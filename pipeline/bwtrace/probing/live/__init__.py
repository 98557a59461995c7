"""Probing over real sockets, and the listener that answers."""
