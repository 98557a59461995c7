"""The path model: sample-path queueing theory, fluid curves and the simulator."""
