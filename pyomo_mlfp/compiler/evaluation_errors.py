"""Telling numerical failures from bugs in the user's grey boxes and external functions."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError

from pyomo_mlfp.nlp.program import EvaluationError

# How Python's math module words a domain error. From 3.14 on, most of its functions have their own
# wording, such as "expected a positive input" for log and "expected argument value > -1" for log1p.
_DOMAIN_ERROR = re.compile(
    r"math domain error"
    r"|expected (argument value|an? (positive|nonnegative|finite|noninteger|number (in|between)))"
)


@contextmanager
def evaluating(name: str) -> Iterator[None]:
    """Turn a numerical failure in the user's code into a rejected step; let a bug through."""
    try:
        with np.errstate(all="ignore"):
            yield
    except (ArithmeticError, PyNumeroEvaluationError, np.linalg.LinAlgError) as error:
        raise EvaluationError(f"'{name}' cannot be evaluated: {error}") from error
    except ValueError as error:
        if _DOMAIN_ERROR.match(str(error)):
            raise EvaluationError(f"'{name}' cannot be evaluated: {error}") from error
        raise
