"""Snapshots as they arrive, and the fixes that answer them."""
