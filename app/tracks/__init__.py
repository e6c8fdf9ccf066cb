"""Fixes as tracks: smoothed and exported."""
