"""Finding satellites in samples: searches, thresholds, fine measurement and the back ends."""
