"""Spreading codes and modulation, one module a signal."""
