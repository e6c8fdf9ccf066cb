"""What is learned of a device. It is worked out in `workers`, which also learns within a run."""

from workers.learning.state import Learned, guess, learn

__all__ = ["Learned", "guess", "learn"]
