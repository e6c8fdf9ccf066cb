"""Receiving the multicarrier signal: combs of tones in, a fix from the usual solver out."""
