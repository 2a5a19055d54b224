"""What the predictors that are built from other predictors have in common."""

from abc import abstractmethod

from pyomo_mlfp.surrogates.predictor import Predictor
from pyomo_mlfp.surrogates.transforms.affine import Affine, Scaling, Selection


class Composite(Predictor):
    """A predictor made of `parts`. It is smooth, or can be embedded, only if all of them are."""

    @property
    @abstractmethod
    def parts(self) -> tuple[Predictor, ...]: ...

    @abstractmethod
    def with_parts(self, parts: tuple[Predictor, ...]) -> Predictor:
        """The same construction from other parts of the same sizes."""

    @property
    def keeps_affinity(self) -> bool:
        """True if the whole is affine wherever all its parts are."""
        return True

    @property
    def is_smooth(self) -> bool:
        return all(part.is_smooth for part in self.parts)

    @property
    def has_jumps(self) -> bool:
        return any(part.has_jumps for part in self.parts)

    @property
    def has_curvature(self) -> bool:
        return all(part.has_curvature for part in self.parts)

    def embedding_obstacle(self) -> str | None:
        return next(filter(None, (part.embedding_obstacle() for part in self.parts)), None)


def is_affine(predictor: Predictor) -> bool:
    """True where the predictor's structure shows that its Hessian is zero."""
    if isinstance(predictor, Composite):
        return predictor.keeps_affinity and all(map(is_affine, predictor.parts))
    return isinstance(predictor, Affine | Scaling | Selection)
