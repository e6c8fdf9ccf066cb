"""Bounding a search's work. Work is counted and never timed, so the same arguments give the same answer."""

POINTS_PER_S = 2.5e8  # a sweep's points in a second of a slow core, multiplication and peak search included


class Allowance:
    """The work that is left, in points of inverse transform. Other work is charged at its equivalent."""

    def __init__(self, points: float) -> None:
        self.points = points
        self.refusals = 0

    def take(self, points: float) -> bool:
        """Spend this much if it is there. Otherwise spend nothing, and count a refusal."""
        if points > self.points:
            self.refusals += 1
            return False
        self.points -= points
        return True
