"""One file per method, one interface and one registry."""
