"""Tickets of QUIC, video and tunnels, recorded through stacks that others wrote."""
