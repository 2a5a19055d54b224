"""Putting a solution into a Pyomo model."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.staleflag import StaleFlagManager

from pyomo_mlfp.compiler import CompiledModel
from pyomo_mlfp.compiler.link_duals import link_duals
from pyomo_mlfp.modeling.full_space.ranges import warn_beyond_ranges
from pyomo_mlfp.modeling.trust import warn_outside_domain
from pyomo_mlfp.nlp.program import Solution


class Loader(SolutionLoader):
    """Values, duals and reduced costs. Each of the last two is d(objective)/d(bound)."""

    def __init__(self, model: Any, compiled: CompiledModel, solution: Solution | None) -> None:
        self._pyomo_model, self._compiled, self._solution = model, compiled, solution

    def get_number_of_solutions(self) -> int:
        return int(self._solution is not None)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        values = ComponentMap(self._compiled.assignments(self._required(NoSolutionError).x))
        if vars_to_load is None:
            return values
        return ComponentMap((v, values.get(v, v.value)) for v in vars_to_load)

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is not None:
            super().load_vars(vars_to_load)
            return
        self._compiled.load(self._required(NoSolutionError).x)
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def load_solution(self) -> None:
        self.load_vars()
        self.load_import_suffixes()
        discrete, blocks = self._compiled.discrete, self._compiled.blocks
        x = self._required(NoSolutionError).x
        for block in blocks if discrete is None else compress(blocks, discrete.imposed_links(x)):
            if block is not None:
                warn_outside_domain(block)
        for block in self._compiled.written_out:
            warn_beyond_ranges(block)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        solution = self._required(NoDualsError)
        rates = (-self._compiled.sense * solution.multipliers + 0.0).tolist()
        duals = link_duals(self._compiled, solution)
        duals.update(zip(self._compiled.constraints, rates, strict=True))
        duals.pop(None, None)
        return duals if cons_to_load is None else {c: duals[c] for c in cons_to_load}

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> ComponentMap:
        multipliers = self._required(NoReducedCostsError).bound_multipliers
        pairs = zip(
            self._compiled.variables,
            (-self._compiled.sense * multipliers + 0.0).tolist(),
            strict=True,
        )
        costs = ComponentMap((v, cost) for v, cost in pairs if v is not None and not v.is_integer())
        costs.update((own, 0.0) for own, _ in self._compiled.translation.layout.aliases)
        if vars_to_load is None:
            return costs
        return ComponentMap((v, costs.get(v, 0.0)) for v in vars_to_load)

    def load_import_suffixes(self) -> None:
        suffixes = self._collect_and_clear_import_suffixes()
        if "dual" in suffixes:
            suffixes["dual"].update(self.get_duals())
        # IPOPT's two suffixes split the reduced cost between the lower and the upper bound.
        sense = self._compiled.sense
        for name, side in (("rc", 0), ("ipopt_zL_out", sense), ("ipopt_zU_out", -sense)):
            if name in suffixes:
                for variable, cost in self.get_reduced_costs().items():
                    suffixes[name][variable] = cost if cost * side >= 0 else 0.0

    def _required(self, error: type[Exception]) -> Solution:
        if self._solution is None:
            raise error()
        return self._solution
