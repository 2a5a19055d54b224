"""A surrogate's training domain: constraints that keep a solve inside, and a warning outside."""

import warnings
from typing import Any

import numpy as np
from pyomo.core import Block, Constraint, Expression, prod

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.modeling.instances import in_rows
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.envelope import MOST_INPUTS, Envelope

_SHAPES = ("box", "envelope")
_COMPONENT = "training_domain"
# No warning within this fraction of a range: optima often lie on a bound that samples just miss.
_BOX_MARGIN = 0.02
# No warning within this envelope distance, which covers the corners of a well-sampled box.
_DISTANT = 3.0
# An input that was constant in training is held within this fraction of its value. An equality
# would be redundant if the user fixes that input too.
_CONSTANT_SLACK = 1e-9
_MOST_NAMED = 8


def add_domain_constraints(block: Any, shape: str) -> None:
    """Give a `SurrogateBlock` the sub-block `training_domain`, replacing any that it has."""
    if shape not in _SHAPES:
        raise ValueError(f"Block '{block.name}': shape is 'box' or 'envelope', not {shape!r}.")
    obstacle = _obstacle(block.surrogate, shape)
    if obstacle is not None:
        raise ValueError(f"Block '{block.name}': {obstacle}")
    if block.component(_COMPONENT) is None:
        block.add_component(_COMPONENT, Block(concrete=True))
    limits = block.component(_COMPONENT)
    limits.activate()
    _declare(limits, block, block.surrogate.domain, shape)


def refresh_domain_constraints(block: Any) -> None:
    """Follow a new surrogate or new instances, if the block has domain constraints."""
    limits = block.component(_COMPONENT)
    if limits is None:
        return
    obstacle = _obstacle(block.surrogate, limits._shape)
    if obstacle is None:
        _declare(limits, block, block.surrogate.domain, limits._shape)
        return
    _declare(limits, block, limits._domain, limits._shape)
    if limits.active:
        warnings.warn(
            f"Block '{block.name}' stays in the domain of its previous surrogate: {obstacle} "
            f"To lift the limits, deactivate {limits.name}.",
            stacklevel=3,
        )


def _obstacle(surrogate: Any, shape: str) -> str | None:
    if surrogate is None:
        return "there is no surrogate yet, so no training domain. Call set_surrogate first."
    if surrogate.domain is None:
        return (
            "the surrogate does not know its training domain. Give it the training inputs: "
            "as_surrogate(model, domain=X)."
        )
    if shape == "envelope" and surrogate.domain.envelope is None:
        return (
            f"the training domain has no envelope, which takes 1 to {MOST_INPUTS} inputs that "
            "vary and at least two more distinct points than that. Give it more, with "
            "as_surrogate(model, domain=X), or use the shape 'box'."
        )
    return None


def _declare(limits: Any, block: Any, domain: Domain, shape: str) -> None:
    """Plain algebra on the block's own input variables, so that every solver can take it."""
    limits._domain, limits._shape = domain, shape
    for name in (*_SHAPES, "terms"):
        limits.del_component(name)
    rows = in_rows(list(block.inputs.values()), len(domain.lower))

    # Scaled by each range, so that a solver's tolerance means the same in any units.
    limits.box = Constraint(block.inputs.index_set())
    constant = domain.lower == domain.upper
    sides = list(zip(domain.lower.tolist(), _ranges(domain).tolist(), constant, strict=True))
    for row in rows:
        for variable, (lower, size, is_constant) in zip(row, sides, strict=True):
            least, most = (-_CONSTANT_SLACK, _CONSTANT_SLACK) if is_constant else (0, 1)
            limits.box[variable.index()] = (least, (variable - lower) / size, most)

    if shape == "envelope" and domain.envelope is not None:
        terms = range(domain.envelope.monomials.n_outputs)
        limits.terms = Expression(range(len(rows)), terms)
        limits.envelope = Constraint(range(len(rows)))
        for number, row in enumerate(rows):
            named = [limits.terms[number, term] for term in terms]
            limits.envelope[number] = _level(domain.envelope, row, named) <= 1


def _level(envelope: Envelope, variables: list[Any], terms: list[Any]) -> Any:
    """`Envelope.level` in Pyomo. The monomials, each used many times, go into the `terms`."""
    centers, factors = envelope.scaling.center.tolist(), envelope.scaling.factor.tolist()
    scaled = [(x - c) * f for x, c, f in zip(variables, centers, factors, strict=True)]
    for term, powers in zip(terms, envelope.monomials.powers.tolist(), strict=True):
        term.set_value(prod(x**power for x, power in zip(scaled, powers, strict=True) if power))
    squares = (
        sum(weight * term for weight, term in zip(row, terms, strict=True) if weight) ** 2
        for row in envelope.transform.tolist()
    )
    return sum(squares) ** (0.5 / envelope.degree)


def warn_outside_domain(block: Any) -> None:
    """Warn if the inputs' present values lie outside the training domain of the block's model."""
    holder = block if hasattr(block, "surrogate") else block.get_external_model()
    domain = getattr(getattr(holder, "surrogate", None), "domain", None)
    if not isinstance(domain, Domain):
        return
    variables = list(block.inputs.values())
    values = np.array([variable.value for variable in variables], dtype=np.float64)
    points = values.reshape(-1, len(domain.lower))
    finding = _outside_box(block, points, domain)
    shape = "box"
    if finding is None:
        finding, shape = _outside_envelope(block, points, domain), "envelope"
    if finding is not None:
        mend = "Sample there, or bound the inputs."
        if hasattr(block, "stay_in_domain"):
            mend = (
                f"Sample there, or keep the solve inside: {block.name}.stay_in_domain({shape!r})."
            )
        warnings.warn(
            f"The solution lies outside the training domain of '{block.name}', where its "
            f"predictions can be far off: {finding}. {mend}",
            stacklevel=2,
        )


def _outside_box(block: Any, points: Array, domain: Domain) -> str | None:
    excess = np.maximum(domain.lower - points, points - domain.upper) / _ranges(domain)
    outside = excess > np.where(domain.lower == domain.upper, 1e-6, _BOX_MARGIN)
    findings = []
    for column in np.flatnonzero(outside.any(axis=0)).tolist():
        row = int(np.nanargmax(excess[:, column]))
        count = int(np.count_nonzero(outside[:, column]))
        findings.append(
            f"{_label(block, row, column, points)} is outside [{domain.lower[column]:.6g}, "
            f"{domain.upper[column]:.6g}]" + (f" (worst of {count} instances)" * (count > 1))
        )
    return _listed(findings) if findings else None


def _outside_envelope(block: Any, points: Array, domain: Domain) -> str | None:
    if domain.envelope is None:
        return None
    distances = np.nan_to_num(domain.envelope.distance(points))
    row = int(np.argmax(distances))
    if distances[row] <= _DISTANT:
        return None
    blame = domain.envelope.blame(points[row])
    columns = np.flatnonzero(blame >= 0.25 * blame.max()).tolist()
    labels = _listed([_label(block, row, column, points) for column in columns])
    return f"each input is within its range, but no training point is near {labels}"


def _label(block: Any, row: int, column: int, points: Array) -> str:
    """The input's name, the user's variable if it is one, and the value."""
    key = list(block.inputs)[row * points.shape[1] + column]
    label = f"input {key!r}"
    if hasattr(block, "input_expressions"):
        given = block.input_expressions[row][column]
        name = getattr(given, "name", None) if hasattr(given, "parent_block") else None
        if name is not None:
            label = name if name == key else f"{name} ({label})"
    return f"{label} = {points[row, column]:.6g}"


def _listed(items: list[str]) -> str:
    rest = len(items) - _MOST_NAMED
    return "; ".join(items[:_MOST_NAMED]) + (f"; and {rest} more" if rest > 0 else "")


def _ranges(domain: Domain) -> Array:
    """Each input's range; for one that was constant, its size."""
    sizes = np.where(domain.lower == 0, 1.0, np.abs(domain.lower))
    return np.where(domain.upper > domain.lower, domain.upper - domain.lower, sizes)
