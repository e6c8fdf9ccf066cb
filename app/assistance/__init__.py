"""Assistance for devices that have a GNSS chip of their own."""
