"""GPS orbits predicted a week ahead, kept apart from the broadcast ones."""
