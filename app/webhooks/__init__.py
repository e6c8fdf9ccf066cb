"""Signed notifications to the operator's own servers."""
