"""How far the local models are believed, and when a failed run may be stepped over."""

from dataclasses import dataclass, field

SMALLEST_RADIUS = 1e-7
_POOR_RATIO, _GOOD_RATIO = 0.1, 0.5
# About half the runs at a true edge fail, so a few successes in a row cast doubt on it.
_SUCCESSES_BEFORE_LEAP = 3


@dataclass
class TrustRegion:
    """A box in the unit cube. `forgiven` numbers the failed trials that mark no edge."""

    radius: float
    forgiven: list[int] = field(default_factory=list)
    successes_at_edge: int = 0

    @property
    def leaps(self) -> bool:
        """Whether the next step is to ignore the edge of the failed runs."""
        return self.successes_at_edge >= _SUCCESSES_BEFORE_LEAP

    def after_success(self, ratio: float, length: float, at_edge: bool) -> None:
        """`ratio` is the true gain of a step over the expected one.

        A poor step also teaches the models, so the region shrinks more gently than is usual.
        """
        self.successes_at_edge = self.successes_at_edge + 1 if at_edge else 0
        if ratio > _GOOD_RATIO:
            self.radius = min(1.0, max(self.radius, 2 * length))
        elif not ratio >= _POOR_RATIO:
            self.radius = 0.6 * min(self.radius, max(2 * length, 0.3 * self.radius))

    def after_failure(self, length: float, at_edge: bool) -> None:
        """A failure at the edge moves the edge; any other is shut out by the radius."""
        self.successes_at_edge = 0
        reach = max(2 * length, self.radius / 2) if at_edge else length
        self.radius = 0.9 * min(self.radius, reach)
