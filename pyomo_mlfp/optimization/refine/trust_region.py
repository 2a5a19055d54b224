"""The update of the trust region, and when a step may cross the boundary of the failed runs."""

from dataclasses import dataclass, field

SMALLEST_RADIUS = 1e-7
_POOR_RATIO, _GOOD_RATIO = 0.1, 0.5
# With more inputs than this, it takes more poor steps to shrink the region as much.
_FEW_INPUTS = 6
# About half the runs at a true boundary fail, so a few successes in a row cast doubt on it.
_SUCCESSES_BEFORE_CROSSING = 3
_POOR_INTEGER_STEPS = 3


@dataclass
class TrustRegion:
    """A box in the unit cube. `ignored_failures` are failed trials that a step has passed.

    No radius keeps an integer from moving by one. After a few such steps in a row have been poor,
    the region holds the integers instead.
    """

    radius: float
    n_inputs: int
    holds_integers: bool = False
    ignored_failures: list[int] = field(default_factory=list)
    successes_at_boundary: int = 0
    poor_integer_steps: int = 0

    @property
    def ignores_boundary(self) -> bool:
        """Whether the next step is to ignore the boundary of the failed runs."""
        return self.successes_at_boundary >= _SUCCESSES_BEFORE_CROSSING

    def after_success(
        self, ratio: float, length: float, at_boundary: bool, moved_integers: bool
    ) -> None:
        """`ratio` is the actual reduction over the predicted one.

        A poor step also improves the models, so the region shrinks more gently than is usual.
        """
        self.successes_at_boundary = self.successes_at_boundary + 1 if at_boundary else 0
        if ratio > _GOOD_RATIO:
            self.radius = min(1.0, max(self.radius, 2 * length))
        elif not ratio >= _POOR_RATIO:
            factor = 0.6 * min(1.0, max(2 * length / self.radius, 0.3))
            self._shrink(factor ** min(1.0, _FEW_INPUTS / self.n_inputs), moved_integers)
        if moved_integers and ratio >= _POOR_RATIO:
            self.poor_integer_steps = 0

    def after_failure(self, length: float, at_boundary: bool, moved_integers: bool) -> None:
        """A failure at the boundary moves the boundary; any other is shut out by the radius."""
        self.successes_at_boundary = 0
        reach = max(2 * length, self.radius / 2) if at_boundary else length
        self._shrink(0.9 * min(1.0, reach / self.radius), moved_integers)

    def _shrink(self, factor: float, moved_integers: bool) -> None:
        self.radius *= max(factor, 0.7) if moved_integers else factor
        self.poor_integer_steps += moved_integers
        self.holds_integers |= self.poor_integer_steps >= _POOR_INTEGER_STEPS
