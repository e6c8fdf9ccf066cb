"""Keeps the store of orbits filled from the public archives."""
