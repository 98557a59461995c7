"""`compare`: every combination of a scenario's values, through every method, into a dataset with truths."""
