"""Recordings of many snapshots, uploaded at once."""
