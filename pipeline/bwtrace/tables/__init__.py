"""The Arrow schemas and the result's types: the one definition."""
