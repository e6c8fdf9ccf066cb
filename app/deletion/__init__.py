"""Deleting fixes, batches and devices."""
