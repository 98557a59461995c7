"""The paper's figures. Errors are in percent and times in seconds, for its cases in order."""

CASES = ("I", "II", "III", "IV", "V", "VI")
CAPACITY_CASES = ("II", "IV")  # whose tight link is also the narrow one

Column = tuple[tuple[float | None, float | None], ...]  # an error and a time for each case

TIGHT_CAPACITY = (6.04, 2.52, 1.31, 3.51, 6.38, 3.51)  # of Table II, whose other columns are in Table III too

TABLE_III: dict[str, Column] = {
    "prc-mt": ((3.49, 89), (2.35, 115), (0.88, 96), (5.05, 138), (5.51, 102), (9.74, 125)),
    "pathload": ((9.45, 69), (8, 69), (7.57, 70), (6.48, 69), (16.58, 108), (15.01, 99)),
    "pathchirp": ((10.84, 200), (8.53, 200), (0.39, 200), (1.62, 200), (19.81, 200), (18.04, 200)),
    "igi": ((10.58, 3), (4.21, 4), (72.76, 5), (19.72, 6), (13.38, 3), (98.56, 5)),
    "ptr": ((16.02, 3), (9.93, 4), (30.28, 5), (24.63, 6), (5.31, 3), (59.24, 5)),
}
TABLE_IV: dict[str, Column] = {
    "prc-mt": ((2.52, 115), (3.51, 138)),
    "pathrate": ((28.33, 2191), (21.67, 2191)),
    "capprobe": ((47.32, 500), (63.38, 500)),
}
TABLE_V: dict[str, Column] = {
    "prc-mt": ((3.71, 90), (3.83, 89), (1.55, 133), (0.19, 89), (5.81, 92), (5.56, 96)),
    "imr-pathload": ((5.12, 88), (2.17, 89), (6.78, 95), (3.24, 99), (7.23, 79), (5.56, 80)),
    "pathload": ((None, None),) * 6,
    "pathchirp": ((7.22, 200), (13.57, 200), (5.14, 200), (13.01, 200), (11.26, 200), (3.54, 200)),
    "igi": ((62.34, 4), (62.37, 4), (44.14, 4), (59.03, 5), (69.21, 3), (29.15, 5)),
    "ptr": ((22.8, 4), (13.83, 4), (44.81, 4), (21.25, 5), (1.64, 3), (67.68, 5)),
}
TABLE_VI: dict[str, Column] = {
    "prc-mt": ((1.72, 89), (7.65, 86)),
    "pathrate": ((17.5, 2191), (18.33, 2191)),
    "capprobe": ((57.65, 500), (81.77, 500)),
}
# Packets, their mean size in bytes, and megabytes.
TABLE_VII = {
    "prc-mt": ((32_162, 262, 8.4), (14_086, 292, 4.1)),
    "imr-pathload": ((8400, 239, 2.0), (12_000, 225, 2.7)),
    "pathload": ((10_800, 260, 2.8), (12_000, 267, 3.2)),
    "pathchirp": ((7560, 1000, 7.5), (7560, 1000, 7.5)),
    "igi": ((600, 1000, 0.6), (800, 1000, 0.8)),
    "pathrate": ((26_000, 1454, 37.8), (26_000, 1454, 37.8)),
    "capprobe": ((1800, 1000, 1.8), (1800, 1000, 1.8)),
}
