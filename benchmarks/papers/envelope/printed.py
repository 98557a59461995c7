"""The errors that the paper printed, in percent. Each is from one run."""

# Capacity and available bandwidth at each hop, or None where the hop was not measurable (tables II and III).
BY_HOP: dict[str, dict[str, list[tuple[float, float] | None]]] = {
    "cbr": {
        "I": [(0.94, 7.75), None, None, (1.56, 2.38)],
        "II": [(2.39, 1.57), (0.35, 2.09), (3.76, 7.07), (0.60, 3.05)],
        "III": [(0.17, 3.74), None, None, None],
        "IV": [(0.15, 6.99), (2.36, 5.62), (0.65, 2.04), (12.11, 9.86)],
        "V": [(10.76, 4.20), (2.47, 8.71), (4.13, 5.71), (21.19, 17.59)],
    },
    "tcp": {
        "I": [(0.21, 12.07), None, None, (0.24, 3.30)],
        "II": [(0.40, 0.27), (3.62, 4.22), (10.79, 15.44), (10.04, 11.53)],
        "III": [(0.46, 0.98), None, None, None],
        "IV": [(8.55, 21.23), (0.26, 3.29), (9.41, 23.30), None],
        "V": [(4.22, 16.60), (5.90, 10.06), (10.06, 5.82), None],
    },
}
# The available bandwidth by Envelope, Pathload, Spruce and IGI (tables IV and V).
AVAILABLE = {
    "cbr": {
        "I": (2.38, 10.07, 33.99, 38.67),
        "II": (2.09, 23.69, 68.78, 64.25),
        "III": (3.74, 10.00, 13.91, 39.13),
        "IV": (5.62, 6.20, 64.69, 53.54),
        "V": (5.71, 12.45, 65.65, 44.40),
    },
    "tcp": {
        "I": (3.30, 8.33, 34.83, 86.67),
        "II": (4.22, 12.09, 78.00, 109.20),
        "III": (0.98, 3.33, 7.65, 103.05),
        "IV": (3.29, 15.88, 78.15, 98.96),
        "V": (5.82, 12.04, 70.85, 91.60),
    },
}
# The narrow link's capacity by Envelope, CapProbe and Pathrate (tables VI and VII).
CAPACITY = {
    "cbr": {
        "I": (1.56, 40.00, 40.53),
        "II": (3.76, 43.75, 43.75),
        "III": (0.17, 38.46, 40.47),
        "IV": (0.65, 48.86, 43.75),
        "V": (2.74, 50.03, 42.25),
    },
    "tcp": {
        "I": (0.24, 40.95, 40.93),
        "II": (10.79, 39.12, 32.50),
        "III": (0.46, 35.78, 48.10),
        "IV": (9.41, 50.60, 20.62),
        "V": (5.90, 51.62, 45.62),
    },
}
# Probes and megabytes, for the methods that choose how much to send (table VIII).
OVERHEAD = {"envelope": (64_000, 2.56), "pathload": (4_200, 0.81), "igi": (900, 0.72)}
