"""One file per method, one interface, one registry, and the verdict that combines them."""
