"""Fixes in sequence."""
