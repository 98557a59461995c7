"""Slow downloads with a known cause, recorded through Linux's own TCP, and how often bwtrace names that cause."""
