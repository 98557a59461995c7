"""Runs the stages on a path of any length."""
