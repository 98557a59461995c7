"""The page of results: its plots, and the page itself."""
