"""What TCP's own headers tell of its segments' times."""
