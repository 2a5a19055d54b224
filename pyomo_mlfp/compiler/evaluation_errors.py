"""Telling numerical failures from bugs in the user's grey boxes and external functions."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError

from pyomo_mlfp.nlp.program import EvaluationError

# How Python's math module words a domain error, before and since 3.14.
_DOMAIN_ERRORS = ("math domain error", "expected a ")


@contextmanager
def evaluating(name: str) -> Iterator[None]:
    """Turn a numerical failure in the user's code into a rejected step; let a bug through."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ArithmeticError, PyNumeroEvaluationError, np.linalg.LinAlgError) as error:
        raise EvaluationError(f"'{name}' cannot be evaluated: {error}") from error
    except ValueError as error:
        if str(error).startswith(_DOMAIN_ERRORS):
            raise EvaluationError(f"'{name}' cannot be evaluated: {error}") from error
        raise
