"""One trust-region search, from a trial to a local optimum of the true problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.optimization.refine.atlas import Atlas
from pyomo_mlfp.optimization.refine.merit import Merit, has_value
from pyomo_mlfp.optimization.refine.model import Learners, LocalModel
from pyomo_mlfp.optimization.refine.prior import T
from pyomo_mlfp.optimization.refine.subproblem import Proposal, Subproblem
from pyomo_mlfp.sampling.campaign import Campaign, Search
from pyomo_mlfp.sampling.trial import Trial

_SMALLEST_RADIUS = 1e-7
_CHECK_RADIUS = 2e-3
_SAME_BASIN = 0.05


class Ending(Enum):
    """Why a search stopped."""

    CONVERGED = "the local models, checked in every direction, promise no further gain"
    NOISE = "the gain that is left is smaller than the noise in the outputs"
    COLLAPSED = "no step improves on the point, down to the smallest trust region"
    INFEASIBLE = "no step reduces the violation of the constraints"
    OUTDONE = "it was heading for a known optimum, or a worse one"
    BUDGET = "the budget ended"


class Descent:
    """`optima` are where earlier searches ended; `scale` is a typical change of the objective."""

    def __init__(
        self,
        campaign: Campaign,
        learners: Learners,
        start: Trial,
        radius: float,
        optima: Sequence[Trial],
        scale: float,
    ) -> None:
        self._campaign, self._study, self._learners = campaign, campaign.study, learners
        self._atlas = Atlas(campaign)
        self._optima, self._scale = optima, scale
        self.centre, self._radius = start, radius
        self._n = len(start.design)
        self._prices: Array | float = 0.0
        self._setbacks = self._quiet = self._repairs = self._edge_successes = 0
        self._last_gain = np.inf
        self._explored = False
        self._forgiven = []
        self.noise = 0.0

    @property
    def negligible(self) -> float:
        """A change of the objective that is not worth a run."""
        return 1e-7 * min(abs(self.centre.objective), self._scale) + 1e-12 * self._scale

    def run(self) -> Search[Ending]:
        while self._campaign.remaining:
            if self._radius < _SMALLEST_RADIUS:
                return Ending.COLLAPSED if self.centre.feasible else Ending.INFEASIBLE
            if (ending := (yield from self._iterate())) is not None:
                return ending
        return Ending.BUDGET

    def _iterate(self) -> Search[Ending | None]:
        atlas, centre = self._atlas, self.centre
        models = self._learners.fit(centre)
        leaping = self._edge_successes >= T.get("leap", 3)
        edge = None if leaping else atlas.edge(centre.design, self._forgiven)
        subproblem = Subproblem(self._study, atlas, models, centre, self._radius, edge)
        noisy = any(model.noise.any() for model in models)
        here = self._study.predict(centre.design, subproblem.means) if noisy else centre
        here = here if has_value(here) else centre
        proposal = subproblem.solve(subproblem.means, here.x)
        merit = self._merit(here, proposal)
        self.noise = self._noise(models, merit, here) if noisy else 0.0
        gain = merit(here) - merit(proposal.expected)
        length = atlas.distance(proposal.design, centre.design)
        if T.get("log"):
            print(
                f"{len(self._campaign.trials):3d} f={centre.objective:.7g} v={centre.violation:.1e} r={self._radius:.1e} len={length:.1e} gain={gain:.1e} feas={proposal.feasible:d} edge={proposal.at_edge:d} noise={self.noise:.1e}",
                "".join(
                    "N" if p.noise else "w" if p.hypothesis.warped else "p"
                    for m in models
                    for p in m.processes
                ),
                end=" ",
            )
        if self._is_outdone(proposal, gain, length):
            return Ending.OUTDONE
        self._quiet = self._quiet + 1 if gain < self.noise else max(0, self._quiet - 2)
        if self._quiet > 5 * (self._n + 1):
            if (yield from self._confirm_noise(subproblem, merit)):
                return Ending.NOISE
            self._learners.rule_out_noise()
            self._quiet = 0
            return None
        stalled = gain <= self.negligible or not atlas.is_new(proposal.design)
        if stalled and self.noise <= self.negligible:
            return (yield from self._settle(subproblem, proposal, merit, gain))
        design, exploring = proposal.design, False
        doubtful = (
            self._setbacks >= T["geo"]
            or gain < T.get("drop", 0.1) * self._last_gain
            or gain < self.noise
        )
        if T["ts"] and (doubtful and not self._explored or stalled):
            drawn = [m.draw(self._radius * T.get("dr", 0.5), self._campaign.rng) for m in models]
            guess = subproblem.solve(drawn, proposal.expected.x)
            hope = merit(self._study.predict(centre.design, drawn)) - merit(guess.expected)
            if (hope > T.get("K", 4) * gain or gain < self.noise) and atlas.is_new(guess.design):
                design, exploring = guess.design, True
        self._explored = exploring
        if not exploring:
            self._last_gain = gain
            if T["back"]:
                safer = subproblem.backed_off(proposal, T.get("allow", 0.2) * gain)
                if atlas.is_new(safer.design) and merit(safer.expected) < merit(here):
                    proposal, design = safer, safer.design
                    gain = merit(here) - merit(proposal.expected)
        designs = self._batch(design, subproblem, models, proposal)
        trials = yield from self._run(designs, subproblem)
        ratio = (merit(here) - merit(trials[0]) + 2 * self.noise) / (
            max(gain, 0.0) + 2 * self.noise + 1e-300
        )
        if T.get("log"):
            print("explore" if exploring else "", f"ratio={ratio:.2f}")
        if leaping and has_value(trials[0]):
            offsets = atlas.offsets(centre.design)
            near = np.flatnonzero(np.abs(offsets).max(axis=1) <= length)
            self._forgiven += [i for i in near if not has_value(self._campaign.trials[i])]
        if leaping:
            self._edge_successes = 0
        if not exploring:
            self._resize(ratio, length, has_value(trials[0]), proposal.at_edge)
        self._move(trials, merit, merit(here) + (0 if exploring else self.noise))
        return None

    def _merit(self, here: Trial, proposal: Proposal) -> Merit:
        """Weights above the multipliers, and such that the proposal counts as progress."""
        near = self._atlas.nearest(here.design, 2 * self._n + 2)
        merit = Merit.balanced(self._study.problem, near)
        if proposal.feasible:
            prices = np.abs(proposal.multipliers)
            self._prices = np.maximum(prices, (prices + self._prices) / 2 if T["mid"] else 0)
            merit = merit.reweighted(
                np.maximum(T.get("mu", 1.5) * self._prices, T["floor"] * merit.weights)
            )
        else:
            merit = merit.reweighted(100 * merit.weights)
        if not has_value(proposal.expected) or here.feasible:
            return merit
        relief = merit.penalty(here) - merit.penalty(proposal.expected)
        cost = proposal.expected.objective - here.objective
        if 0 < relief < 1.2 * cost:
            merit = merit.reweighted(merit.weights * 1.5 * cost / relief)
        return merit

    def _noise(self, models: Sequence[LocalModel], merit: Merit, here: Trial) -> float:
        """The standard deviation that the outputs' noise gives the merit."""
        means, variance = [model.predictor for model in models], 0.0
        for index, model in enumerate(models):
            for shift in np.diag(model.noise)[model.noise > 0]:
                for sign in (1, -1):
                    moved = [
                        *means[:index],
                        model.predictor.shifted(sign * shift),
                        *means[index + 1 :],
                    ]
                    change = merit(self._study.predict(here.design, moved)) - merit(here)
                    variance += change**2 / 2 if np.isfinite(change) else 0.0
        return float(np.sqrt(variance))

    def _confirm_noise(self, subproblem, merit):
        centre = self.centre
        near = self._atlas.nearest(centre.design, self._n + 2)[-1]
        design = self._atlas.region.project(centre.design + 1e-3 * (near.design - centre.design))
        if design is None:
            return True
        (trial,) = yield from self._run([design], subproblem)
        return not 0 < abs(merit(trial) - merit(centre)) < 0.02 * self.noise

    def _is_outdone(self, proposal: Proposal, gain: float, length: float) -> bool:
        for optimum in self._optima:
            shortfall = proposal.expected.objective - optimum.objective
            if optimum.feasible and shortfall > -10 * self.negligible - 2 * self.noise:
                if self._atlas.distance(proposal.design, optimum.design) < _SAME_BASIN:
                    return True
                if max(gain, self._last_gain) < 1e-3 * shortfall and length < 0.5 * self._radius:
                    return True
        return False

    def _settle(
        self, subproblem: Subproblem, proposal: Proposal, merit: Merit, gain: float
    ) -> Search[Ending | None]:
        """The models see no gain: make the point truly feasible, and check their slopes."""
        atlas, centre, best = self._atlas, self.centre, self._campaign.best
        assert best is not None
        worth = merit(centre) + 100 * self.negligible * 10**self._repairs
        if T.get("log"):
            print("settle")
        if (
            proposal.feasible
            and not (best.feasible and best.objective <= worth)
            and self._repairs < 5
        ):
            safer = subproblem.backed_off(proposal, self.negligible * 10**self._repairs, least=0.3)
            self._repairs += 1
            trials = yield from self._run([safer.design], subproblem)
            self._move(trials, merit, merit(centre))
            return None
        designs: list[Array] = []
        radius = min(_CHECK_RADIUS, self._radius)
        while len(designs) < self._campaign.batch_size:
            if (design := atlas.unexplored(centre.design, radius, designs)) is None:
                break
            designs.append(design)
        if designs:
            self._move((yield from self._run(designs, subproblem)), merit, merit(centre))
            return None
        if gain < -100 * self.negligible or (
            gain > self.negligible and self._radius > _CHECK_RADIUS
        ):
            # The subproblem's solve went wrong, or led to a point already run.
            self._radius /= 4
            return None
        return Ending.CONVERGED if proposal.feasible else Ending.INFEASIBLE

    def _batch(
        self, first: Array, subproblem: Subproblem, models: Sequence[LocalModel], proposal: Proposal
    ) -> list[Array]:
        """`first`, and for the other workers the optima of other plausible models."""
        atlas, designs = self._atlas, [first]
        length = max(atlas.distance(first, self.centre.design), 0.1 * self._radius)
        for _ in range(min(self._campaign.batch_size, self._campaign.remaining) - 1):
            drawn = [model.draw(self._radius / 2, self._campaign.rng) for model in models]
            design: Array | None = subproblem.solve(drawn, proposal.expected.x).design
            if (
                min(atlas.distance(design, d) for d in [self.centre.design, *designs])
                < 0.1 * length
            ):
                design = atlas.unexplored(first, length / 2, designs)
            if design is not None:
                designs.append(design)
        return designs

    def _run(self, designs: list[Array], subproblem: Subproblem) -> Search[list[Trial]]:
        expected = [self._study.predict(d, subproblem.means).objective for d in designs]
        before = len(self._campaign.trials)
        trials = yield from self._campaign.run(np.array(designs), expected)
        if len(self._campaign.trials) == before:
            self._radius /= 2
        return trials

    def _resize(self, ratio: float, length: float, ran: bool, at_edge: bool) -> None:
        self._edge_successes = self._edge_successes + 1 if ran and at_edge else 0
        self._setbacks = self._setbacks + 1 if ratio < 0.1 and ran else 0
        if not ran:
            self._radius = 0.9 * min(
                self._radius, max(2 * length, self._radius / 2) if at_edge else length
            )
        elif ratio < 0.1:
            self._radius = T["shrink"] * min(
                self._radius, max(T.get("sl", 2) * length, 0.3 * self._radius)
            )
        elif ratio > T.get("good", 0.5):
            self._radius = min(1.0, max(self._radius, T["grow"] * length))

    def _move(self, trials: list[Trial], merit: Merit, level: float) -> None:
        best = min(trials, key=merit)
        if merit(best) < level:
            self.centre = best
