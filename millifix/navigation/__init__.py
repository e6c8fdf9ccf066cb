"""From measurements to a place and a time, and the tests that a fix must pass."""
