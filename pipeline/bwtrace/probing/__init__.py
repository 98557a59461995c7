"""Probe schedules, and the searches that choose each train from the last."""
