"""A piecewise linear problem as a mixed-integer linear program, read off its enclosure's tape."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.branching.discrete import ALWAYS
from pyomo_mlfp.nlp.branching.spatial.linear_program import LinearForms, LinearProgram
from pyomo_mlfp.nlp.branching.spatial.reduced import ReducedProblem
from pyomo_mlfp.surrogates.bounds.boxes import Boxes
from pyomo_mlfp.surrogates.bounds.enclosure import Enclosure
from pyomo_mlfp.surrogates.bounds.piecewise import Rectifier
from pyomo_mlfp.surrogates.bounds.tape import TapeNode, nodes_behind, weights_on_nodes
from pyomo_mlfp.surrogates.trees.branches import reachable_branches
from pyomo_mlfp.surrogates.trees.leaf_ranges import TreeSum


@dataclass
class _Ladder:
    """A quantity that trees split. Each threshold has a binary that is 1 at or below it."""

    form: LinearForms
    lower: float
    upper: float
    # The independent variable that it is, or -1.
    variable: int
    binaries: dict[float, int] = field(default_factory=dict)


class MilpForm:
    """The first columns are the independent variables. The objective is `offset + unit * z`."""

    def __init__(self, reduced: ReducedProblem) -> None:
        self._reduced = reduced
        self.program = program = LinearProgram()
        boxes = Boxes(reduced.lower[:, None], reduced.upper[:, None], is_thorough=True)
        variables = Enclosure.of_variables(boxes)
        rows = reduced.enclose(variables)
        self._columns = {
            variables.node.serial: program.add_columns(
                reduced.lower, reduced.upper, reduced.is_integer
            )
        }
        self._ladders: dict[object, _Ladder] = {}
        for node in nodes_behind(rows.node):
            if isinstance(node.piecewise, Rectifier):
                self._write_rectifier(node, node.piecewise)
            elif isinstance(node.piecewise, TreeSum):
                self._write_trees(node, node.piecewise)
        for ladder in self._ladders.values():
            self._write_ladder(ladder)
        forms = self._forms(rows.node)
        self._write_constraints(forms.chosen(slice(1, None)), *(end[1:, 0] for end in rows.range))
        self.offset, self.unit = program.minimize(forms.chosen([0]))
        program.impose_integrality()

    def cell_of(self, values: Array) -> tuple[Array, Array]:
        """The box of the independent variables in which the trees take a solution's leaves."""
        lower, upper = self._reduced.lower.copy(), self._reduced.upper.copy()
        for ladder in self._ladders.values():
            for threshold, binary in ladder.binaries.items() if ladder.variable >= 0 else ():
                if values[binary] > 0.5:
                    upper[ladder.variable] = min(upper[ladder.variable], threshold)
                else:
                    above = self._first_above(ladder, threshold)
                    lower[ladder.variable] = max(lower[ladder.variable], above)
        return lower, upper

    def _forms(self, last: TapeNode) -> LinearForms:
        """A node's elements, as linear functions of the variables and of the nonlinear nodes."""
        count = len(last.center)
        columns, blocks = [np.zeros(0, np.intp)], [np.zeros((count, 0))]
        offsets = last.center[:, 0].copy()
        for node, weights in weights_on_nodes(last, np.eye(count)[:, :, None], only_linear=True):
            if node.serial in self._columns:
                columns.append(self._columns[node.serial])
                blocks.append(weights[:, :, 0])
                offsets -= blocks[-1] @ node.center[:, 0]
        return LinearForms(np.concatenate(columns), np.hstack(blocks), offsets)

    def _write_rectifier(self, node: TapeNode, rectifier: Rectifier) -> None:
        """`z <= y <= z - lower (1 - b)` and `0 <= y <= upper b`, where `z` can change its sign."""
        program, z = self.program, self._forms(node.operands[0])
        lower, upper = (end[:, 0] for end in rectifier.operand_range)
        negated = LinearForms(z.columns, -z.matrix, -z.offsets)
        y = self._columns[node.serial] = program.add_columns(lower.clip(0.0), upper.clip(0.0))
        on, open_ = lower >= 0, (lower < 0) & (upper > 0)
        program.add_rows(negated.chosen(on).plus(y[on], 1.0), 0.0, 0.0)
        y, lower, upper, b = y[open_], lower[open_], upper[open_], program.add_binaries(open_.sum())
        excess = negated.chosen(open_).plus(y, 1.0)
        program.add_rows(excess, 0.0, np.inf)
        program.add_rows(excess.plus(b, -lower), -np.inf, -lower)
        program.add_rows(LinearForms(y, np.eye(len(y)), 0 * lower).plus(b, -upper), -np.inf, 0.0)

    def _write_trees(self, node: TapeNode, operation: TreeSum) -> None:
        program, forest = self.program, operation.trees
        found = reachable_branches(forest, *(end[:, 0] for end in operation.operand_range))
        leaves = program.add_columns(np.zeros(len(found.leaves)), np.ones(len(found.leaves)))
        sums: list[tuple[list[int], list[float], float, float]] = [
            (leaves[tree].tolist(), [1.0] * len(tree), 1.0, 1.0) for tree in found.trees
        ]
        nodes = np.array([split.node for split in found.splits], dtype=np.intp)
        for split, (binary, rises) in zip(found.splits, self._binaries(node, nodes), strict=True):
            low, high = (split.left, split.right) if rises else (split.right, split.left)
            sums.append(([*leaves[low], binary], [1.0] * len(low) + [-1.0], -np.inf, 0.0))
            sums.append(([*leaves[high], binary], [1.0] * (len(high) + 1), -np.inf, 1.0))
        columns, values, lower, upper = zip(*sums, strict=True)
        rows = np.repeat(np.arange(len(sums)), list(map(len, columns)))
        entries = rows, np.concatenate(columns), np.concatenate(values)
        program.add_entries(*entries, np.array(lower), np.array(upper))
        center, radius = node.center[:, 0], node.error[:, 0]
        y = self._columns[node.serial] = program.add_columns(center - radius, center + radius)
        total = LinearForms(leaves, forest.values[found.leaves].T, forest.offset)
        program.add_rows(total.plus(y, -1.0), 0.0, 0.0)

    def _binaries(self, node: TapeNode, splits: np.ndarray) -> list[tuple[int, bool]]:
        """Each split's binary, and whether that is 1 on its left. Forests share them."""
        reduced, (forest, (lower, upper), origin) = self._reduced, node.piecewise
        features, thresholds = forest.features[splits], forest.thresholds[splits]
        variables, rises = np.full(len(splits), -1), np.ones(len(splits), dtype=bool)
        if origin is not None:
            variables = origin.variables[features]
            direct, own = variables >= 0, origin.chosen(features[variables >= 0])
            ends = reduced.lower[own.variables], reduced.upper[own.variables]
            cuts = own.last_before(thresholds[direct], *ends)
            thresholds[direct] = np.where(reduced.is_integer[own.variables], np.floor(cuts), cuts)
            rises[direct] = own.maps[:, 1].prod(axis=0) > 0
        inputs, binaries = self._forms(node.operands[0]), []
        for feature, variable, threshold in zip(
            features, variables, thresholds.tolist(), strict=True
        ):
            form, ends = inputs.chosen([feature]), (lower[feature, 0], upper[feature, 0])
            if variable >= 0:
                form = LinearForms(np.array([variable]), np.ones((1, 1)), np.zeros(1))
                ends = reduced.lower[variable], reduced.upper[variable]
            key = tuple(part.tobytes() for part in form)
            ladder = self._ladders.setdefault(key, _Ladder(form, *ends, variable))
            if threshold not in ladder.binaries:
                ladder.binaries[threshold] = self.program.add_binaries(1)[0]
            binaries.append(ladder.binaries[threshold])
        return list(zip(binaries, rises.tolist(), strict=True))

    def _first_above(self, ladder: _Ladder, threshold: float) -> float:
        if ladder.variable >= 0 and self._reduced.is_integer[ladder.variable]:
            return threshold + 1.0
        return float(np.nextafter(threshold, np.inf))

    def _write_ladder(self, ladder: _Ladder) -> None:
        """The binaries rise with their thresholds, and hold the quantity in the cell they mark."""
        thresholds = sorted(ladder.binaries)
        binaries = np.array([ladder.binaries[threshold] for threshold in thresholds])
        count = len(binaries) - 1
        entries = np.tile(np.arange(count), 2), np.append(binaries[1:], binaries[:-1])
        signs = np.repeat([1.0, -1.0], count)
        self.program.add_entries(*entries, signs, np.zeros(count), np.full(count, np.inf))
        tops = [*thresholds, ladder.upper]
        bottoms = [ladder.lower, *(self._first_above(ladder, t) for t in thresholds)]
        columns, matrix, offsets = ladder.form
        steps = np.hstack([np.repeat(matrix, 2, axis=0), np.diff([tops, bottoms])])
        forms = LinearForms(np.append(columns, binaries), steps, np.repeat(offsets, 2))
        self.program.add_rows(forms, np.array([-np.inf, bottoms[-1]]), np.array([tops[-1], np.inf]))

    def _write_constraints(self, forms: LinearForms, least: Array, most: Array) -> None:
        """Where a disjunct is not chosen, each of its constraints gives way to its whole range."""
        reduced, program = self._reduced, self.program
        lower, upper = reduced.row_lower[:, 0], reduced.row_upper[:, 0]
        always = reduced.conditions == ALWAYS
        program.add_rows(forms.chosen(always), lower[always], upper[always])
        rows = ~always & (most > upper)
        capped = forms.chosen(rows).plus(reduced.conditions[rows], (most - upper)[rows])
        program.add_rows(capped, -np.inf, most[rows])
        rows = ~always & (least < lower)
        floored = forms.chosen(rows).plus(reduced.conditions[rows], (least - lower)[rows])
        program.add_rows(floored, least[rows], np.inf)


def milp_size(reduced: ReducedProblem) -> int | None:
    """The number of rectifiers and tree nodes; None if the problem is not piecewise linear."""
    boxes = Boxes(reduced.lower[:, None], reduced.upper[:, None])
    rows = reduced.enclose(Enclosure.of_variables(boxes))
    nonlinear = [node for node in nodes_behind(rows.node) if node.advise is not None]
    if not all(node.piecewise for node in nonlinear) or not np.isfinite(rows.size).all():
        return None
    return sum(
        len(node.piecewise.trees.left if isinstance(node.piecewise, TreeSum) else node.center)
        for node in nonlinear
    )
