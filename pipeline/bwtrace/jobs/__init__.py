"""Each command's pipeline from end to end."""
