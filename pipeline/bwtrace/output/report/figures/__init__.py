"""Which plots a page has, with their data and captions."""
