"""Measurements of accuracy, integrity and speed. Run each as `python -m benchmarks.NAME`."""
