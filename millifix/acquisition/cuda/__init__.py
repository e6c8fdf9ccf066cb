"""Acquisition on an NVIDIA GPU. Reach it through `choice.open_backend`, since it imports CuPy."""
