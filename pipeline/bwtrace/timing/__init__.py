"""Packets to probes: where send times come from, and the two clocks."""
