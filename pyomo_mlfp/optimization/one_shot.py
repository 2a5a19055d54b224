"""The paper's framework: sample, fit a network once, solve by feasible path, verify."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyomo_mlfp._arrays import Array
from pyomo_mlfp.nlp.problem import Problem
from pyomo_mlfp.nlp.settings import Settings
from pyomo_mlfp.optimization.outcome import Outcome
from pyomo_mlfp.sampling.campaign import Campaign, Search
from pyomo_mlfp.sampling.methods import sampled
from pyomo_mlfp.sampling.region import Region
from pyomo_mlfp.sampling.study import Study
from pyomo_mlfp.sampling.subproblem import solved
from pyomo_mlfp.sampling.trial import Trial
from pyomo_mlfp.surrogates.pipeline import compose
from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.stages import Affine, Scaling
from pyomo_mlfp.training.dataset import Dataset
from pyomo_mlfp.training.fitting import fit

# Calls held back for verifying: a tenth of the budget, up to this many.
_MOST_VERIFICATIONS = 6
# A constraint that was missed is tightened by this share of the miss, to land on its good side.
_BACK_OFF = 0.2
_SETTINGS = Settings(max_iter=200)


def one_shot(campaign: Campaign, method: str, region: Region) -> Search[Outcome]:
    """Sample `region` by `method`, fit once, and spend the last few calls on verifying."""
    study = campaign.study
    whole_budget = campaign.budget // max(box.n_instances for box in study.boxes)
    reserve = min(max((whole_budget + len(campaign.trials)) // 10, 1), _MOST_VERIFICATIONS)
    count = max(campaign.remaining - reserve, not campaign.trials)
    classifier = yield from sampled(campaign, method, region, min(count, campaign.remaining))
    datasets = {box.name: campaign.dataset(box) for box in study.boxes}
    if campaign.best is None or len(campaign.trials) < 2:
        return Outcome("Too few runs succeeded to fit a surrogate.", {}, classifier)
    seed = int(campaign.rng.integers(2**32))
    surrogates = {name: fit(data, seed=seed) for name, data in datasets.items() if len(data) > 1}
    predictors = [
        surrogates[name]._predictor if name in surrogates else _constant(data)
        for name, data in datasets.items()
    ]
    message = yield from _verified(campaign, predictors, campaign.best)
    return Outcome(message, surrogates, classifier)


def _verified(campaign: Campaign, predictors: Sequence[Predictor], sample: Trial) -> Search[str]:
    """Solve and verify until an optimum is confirmed that is no worse than the best `sample`.

    One that just misses a constraint is solved for again, with the miss taken into account. One
    that the network got wrong is sought nearer to the sample, where the data are.
    """
    study = campaign.study
    width = study.region.upper - study.region.lower
    radius, missed = 1.0, None
    for _ in range(min(campaign.remaining, 2 * _MOST_VERIFICATIONS)):
        centre = np.clip(sample.design, study.region.lower, study.region.upper)
        box = centre - radius * width, centre + radius * width
        problem = study.with_predictors(predictors, *box, start=(missed or sample).x)
        solution = solved(
            problem if missed is None else _corrected(study, problem, missed), _SETTINGS
        )
        design = study.region.project(solution.x[study.design], *box)
        if design is None:
            break
        (trial,) = yield from campaign.run(design, [solution.objective])
        if trial.feasible and trial.rank <= sample.rank:
            return "The true function confirmed the optimum of the surrogate."
        promising = trial.objective < (sample.objective if sample.feasible else np.inf)
        if promising and solution.feasible and (missed is None or trial.rank < missed.rank):
            missed = trial
        else:
            radius, missed = 0.4 * float(np.max(np.abs(design - centre) / width)), None
    return "No optimum of the surrogate was confirmed to beat the best sample."


def _corrected(study: Study, problem: Problem, missed: Trial) -> Problem:
    """Shift each network to be exact at `missed`, and tighten the constraints it missed."""
    links = [link for index, link in enumerate(problem.links) if index not in study.box_of_link]
    for link in (problem.links[index] for index in study.box_of_link):
        errors = missed.x[link.outputs] - link.predictor.predict(missed.x[link.inputs])
        for inputs, outputs, error in zip(link.inputs, link.outputs, errors, strict=True):
            shifted = compose(link.predictor, Scaling.restoring(error, np.ones_like(error)))
            links.append(
                replace(link, inputs=inputs[None], outputs=outputs[None], predictor=shifted)
            )
    within = missed.x.copy()
    within[study.design] = problem.lower[study.design]
    lower, upper = _backed_off(within, problem.lower, problem.upper)
    rows = _backed_off(missed.constraints, problem.constraint_lower, problem.constraint_upper)
    return replace(
        problem,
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


def _constant(data: Dataset) -> Predictor:
    """For a black box whose inputs are all fixed."""
    return Affine(np.zeros((data.Y.shape[1], data.X.shape[1])), data.Y[0].copy())
