"""Takes traffic that is neither TCP nor a measuring tool's through the steps of `timing/udp/`."""
