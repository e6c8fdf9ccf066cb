"""The one entrance: capture + hints + orbits -> a fix, or the reason for none."""
