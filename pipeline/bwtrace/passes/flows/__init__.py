"""Sorts a trace's packets by flow, and hands them on as arrays."""
