"""Generated constellations and captures of them, for the demo and the tests."""
