"""The store of broadcast orbits."""
