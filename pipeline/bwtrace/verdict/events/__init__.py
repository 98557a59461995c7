"""What happened to a path at a time: outages, bufferbloat, and steps in its rate."""
