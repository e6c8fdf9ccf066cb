"""A GPS software receiver: from a long capture alone to time, orbits and fixes."""
