"""What the original trees give at an answer that was found with smoothed ones."""

from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array, Mask
from pyomo_mlfp.compiler.compiled import CompiledModel
from pyomo_mlfp.nlp.ordering.forward_pass import forward_pass
from pyomo_mlfp.nlp.program import EvaluationError
from pyomo_mlfp.surrogates.trees.unsmoothing import unsmoothed

_MOST_NAMED = 4
# A limit counts as missed once it is off by a further part of the value this large.
_TOLERANCE = 1e-6


def smoothing_report(compiled: CompiledModel, x: Array) -> str:
    """Sentences for a solver's message, each after a space; empty without a smoothed model.

    Blocks further on are evaluated anew; the variables that equations give keep their values.
    """
    problem, discrete = compiled.problem, compiled.discrete
    links, rows = problem.links, np.ones(len(problem.constraint_lower), bool)
    if discrete is not None:
        rows, imposed = discrete.imposed_rows(x), discrete.imposed_links(x)
        links = tuple(link for link, is_on in zip(links, imposed, strict=True) if is_on)
    originals = [unsmoothed(link.predictor) for link in links]
    smoothed = [link for link, p in zip(links, originals, strict=True) if p is not link.predictor]
    if not smoothed:
        return ""
    links = tuple(replace(link, predictor=p) for link, p in zip(links, originals, strict=True))
    try:
        sharp = forward_pass(replace(problem, links=links), x)
    except EvaluationError as error:
        return f" With the original trees in place of the smoothed ones, {error}."
    columns = np.concatenate([link.outputs.ravel() for link in smoothed])
    columns = columns[np.argsort(-np.abs(sharp - x)[columns], kind="stable")]
    names = problem.variable_names
    outputs = [f"{names[k]} = {sharp[k]:.6g} (smoothed: {x[k]:.6g})" for k in columns[:_MOST_NAMED]]
    text = f" At this answer the original trees give {_listed(outputs, len(columns))}."

    objective, body = problem.algebra.values(x)
    sharp_objective, sharp_body = problem.algebra.values(sharp)
    if sharp_objective != objective:
        text += f" With them the objective is {compiled.sense * sharp_objective:.6g}."
    rows &= _is_missed(body, sharp_body, problem.constraint_lower, problem.constraint_upper)
    bounds = _is_missed(x, sharp, problem.lower, problem.upper)
    missed = [f"'{problem.constraint_names[k]}'" for k in np.flatnonzero(rows)[:_MOST_NAMED]]
    missed += [f"the limits of '{names[k]}'" for k in np.flatnonzero(bounds)[:_MOST_NAMED]]
    if missed:
        text += f" They do not meet {_listed(missed, int(rows.sum() + bounds.sum()))}."
    return text


def _is_missed(before: Array, after: Array, lower: Array, upper: Array) -> Mask:
    def excess(values: Array) -> Array:
        return np.abs(values - np.clip(values, lower, upper))

    with np.errstate(invalid="ignore"):
        return excess(after) > excess(before) + _TOLERANCE * (np.abs(before) + np.abs(after))


def _listed(items: list[str], count: int) -> str:
    return ", ".join(items) + (f" and {count - len(items)} more" if count > len(items) else "")
