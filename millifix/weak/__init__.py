"""Weak signals: GPS and QZSS integrated over seconds, a piece of the capture at a time."""
