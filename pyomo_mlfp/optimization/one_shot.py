"""The paper's framework: sample, fit a network once, solve by feasible path, verify."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from pyomo_mlfp._arrays import Array, Indices, Mask
from pyomo_mlfp.blackbox.history import History, Search
from pyomo_mlfp.blackbox.problem import BlackBoxProblem
from pyomo_mlfp.blackbox.region import Region
from pyomo_mlfp.blackbox.runs import Runs
from pyomo_mlfp.blackbox.subproblem import solved
from pyomo_mlfp.blackbox.trial import Trial
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.optimization.strategy import StrategyResult
from pyomo_mlfp.sampling.methods import sampled
from pyomo_mlfp.surrogates.composites.pipeline import compose
from pyomo_mlfp.surrogates.composites.stack import side_by_side
from pyomo_mlfp.surrogates.domain import Domain
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.surrogate import Surrogate
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling, Selection
from pyomo_mlfp.surrogates.transforms.elementwise import Elementwise
from pyomo_mlfp.training.dataset import Dataset
from pyomo_mlfp.training.fitting import fit

# Calls held back for verifying: a tenth of the budget, up to this many.
_MOST_VERIFICATIONS = 6
# A constraint that was missed is tightened by this share of the miss, to land on its good side.
_BACK_OFF = 0.2
# A predicted gain below this share of the objective is not worth a call.
_NEGLIGIBLE = 1e-6
_SETTINGS = Settings(max_iter=200)


def one_shot(history: History, method: str, region: Region) -> Search[StrategyResult]:
    """Sample `region` by `method`, fit once, and spend the last few calls on verifying."""
    problem = history.problem
    whole_budget = history.budget // max(box.n_instances for box in problem.boxes)
    reserve = min(max((whole_budget + len(history.trials)) // 10, 1), _MOST_VERIFICATIONS)
    count = max(history.remaining - reserve, 2 - history.n_designs, 0)
    classifier = yield from sampled(history, method, region, min(count, history.remaining))
    if history.best is None or len(history.trials) < 2:
        return StrategyResult("Too few runs succeeded to fit a surrogate.", {}, classifier)
    seed, predictors = int(history.rng.integers(2**32)), []
    surrogates: dict[str, Callable[[], Surrogate]] = {}
    for box in problem.boxes:
        data = Runs.from_runs(history.runs.of(box.name), box.input_names, box.output_names)
        if len(data) < 2:
            predictors.append(_constant(*history.training_data(box)))
            continue
        fitted = partial(_network, data, problem.logarithmic_inputs(box), seed)
        network = fitted(box.read)
        predictors.append(network.predictor)
        # Outputs that the model does not read are fitted only if the user asks for the network.
        is_whole = len(box.read) == len(box.output_names)
        surrogates[box.name] = partial(copy, network) if is_whole else fitted
    message = yield from _verified(history, predictors, history.best)
    return StrategyResult(message, surrogates, classifier)


def _network(
    data: Dataset, logarithmic: Mask, seed: int, outputs: Indices | None = None
) -> Surrogate:
    """A network for some or all `outputs`, in the logarithms of the `logarithmic` inputs."""
    X, Y, names = data.X, data.Y, data.output_names
    if outputs is not None:
        Y, names = Y[:, outputs], names and tuple(names[place] for place in outputs)
    signs = np.sign(X[0])
    logarithmic = logarithmic & (X * signs > 0).all(axis=0)
    if not logarithmic.any():
        return fit(Dataset(X, Y, input_names=data.input_names, output_names=names), seed=seed)
    plain, chosen = (Selection(np.flatnonzero(m), len(m)) for m in (~logarithmic, logarithmic))
    positive = Scaling.restoring(np.zeros(chosen.n_outputs), signs[logarithmic])
    features = compose(chosen, positive, Elementwise("log", np.ones(chosen.n_outputs)))
    features = features if logarithmic.all() else side_by_side([plain, features])
    network = fit(Dataset(features.predict(X), Y, output_names=names), seed=seed)
    predictor = compose(features, network.predictor)
    domain = Domain.from_points(X)
    return replace(network, predictor=predictor, input_names=data.input_names, domain=domain)


def _verified(history: History, predictors: Sequence[Predictor], best: Trial) -> Search[str]:
    """Solve and verify, without refitting, until an optimum beats the `best` sample.

    Each later solve shifts the networks by their errors at the last run, which corrects an optimum
    that just misses a constraint or leaves it slack. After a run that is no gain, the next solve is
    confined to a smaller box round the best run, where the data are.
    """
    problem, sample = history.problem, best
    region = problem.region
    radius, anchor = 1.0, None
    for _ in range(min(history.remaining, _MOST_VERIFICATIONS)):
        centre = np.clip(best.design, region.lower, region.upper)
        box = region.around(centre, radius)
        nlp = problem.with_predictors(predictors, *box, start=(anchor or best).x)
        nlp = nlp if anchor is None else _corrected(problem, nlp, anchor)
        solution = solved(nlp, _SETTINGS, problem.integer)
        design = region.project(solution.x[problem.design], *box)
        gain = best.objective - solution.objective
        if design is None or (
            anchor and best.feasible and gain <= _NEGLIGIBLE * abs(best.objective)
        ):
            break
        (trial,) = yield from history.run(design, [solution.objective])
        if trial.feasible and trial.rank <= best.rank:
            best = anchor = trial
        elif solution.feasible and _is_near_miss(trial, best, anchor):
            anchor = trial
        else:
            step = np.abs(region.to_unit(design) - region.to_unit(centre)).max()
            radius, anchor = 0.4 * float(step), best
    if best is sample:
        return "No optimum of the surrogate was confirmed to beat the best sample."
    return "The true function confirmed the optimum of the surrogate."


def _is_near_miss(trial: Trial, best: Trial, anchor: Trial | None) -> bool:
    """Whether `trial` would be a gain if it were feasible, and is nearer to that than the last."""
    would_gain = trial.objective < (best.objective if best.feasible else np.inf)
    return would_gain and (
        anchor is None or anchor is best or trial.relative_violation < anchor.relative_violation
    )


def _corrected(problem: BlackBoxProblem, nlp: Problem, anchor: Trial) -> Problem:
    """Shift each network to be exact at `anchor`, and tighten the constraints it missed."""
    links = [link for index, link in enumerate(nlp.links) if index not in problem.box_of_link]
    for link in (nlp.links[index] for index in problem.box_of_link):
        errors = anchor.x[link.outputs] - link.predictor.predict(anchor.x[link.inputs])
        for inputs, outputs, error in zip(link.inputs, link.outputs, errors, strict=True):
            shifted = compose(link.predictor, Scaling.restoring(error, np.ones_like(error)))
            links.append(
                replace(link, inputs=inputs[None], outputs=outputs[None], predictor=shifted)
            )
    # The design, and the columns that the problem holds fixed, have no limit to back away from.
    within = np.where(nlp.lower == nlp.upper, nlp.lower, anchor.x)
    within[problem.design] = nlp.lower[problem.design]
    lower, upper = _backed_off(within, nlp.lower, nlp.upper)
    rows = _backed_off(anchor.constraints, nlp.constraint_lower, nlp.constraint_upper)
    return replace(
        nlp,
        links=tuple(links),
        lower=lower,
        upper=upper,
        constraint_lower=rows[0],
        constraint_upper=rows[1],
    )


def _backed_off(values: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    room = (upper - lower) / 2
    return (
        lower + np.clip(_BACK_OFF * (lower - values), 0.0, room),
        upper - np.clip(_BACK_OFF * (values - upper), 0.0, room),
    )


def _constant(inputs: Array, outputs: Array) -> Predictor:
    """For a black box whose inputs are all fixed."""
    return Affine(np.zeros((outputs.shape[1], inputs.shape[1])), outputs[0].copy())
