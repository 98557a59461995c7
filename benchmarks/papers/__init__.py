"""Five papers' tables and figures, made again by simulation, beside what the papers found."""
