"""Measurements of bwtrace. Run one from the project's root with `uv run python -m benchmarks.NAME`."""
