"""Time scales, broadcast ephemerides, the files that carry them, and where satellites are."""
