"""Compiled kernels, work on several cores, and reports of progress."""
