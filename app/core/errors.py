"""Refusals that do not depend on how a request arrived. `web/problems.py` gives each its HTTP status."""


class Forbidden(Exception):
    """The sender's key does not allow this."""


class Deleted(Exception):
    """What the request was about was deleted while it was being served."""


class Overloaded(Exception):
    """Nothing was stored, and the same request may succeed later."""

    def __init__(self, message: str, *, retry_after_s: int) -> None:
        super().__init__(message)
        self.retry_after_s = retry_after_s


class OverShare(Overloaded):
    """There is no room for this sender, though there is for others."""
