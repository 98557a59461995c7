"""The kinds of link that the simulator knows, one file each."""
