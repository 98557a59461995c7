"""What bwtrace says of each flow: its cause, its capacity, and with which others it shares a queue."""
