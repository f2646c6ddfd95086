"""What a kind of surrogate supplies: a fitted predictor, and its predictions of runs that it has not seen."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from surrel.base.checks import Array
from surrel.probability.inputs import Inputs


class Predictor(ABC):
    """A fitted map from (n, d) points to (n, m) standardised outputs."""

    #: The oldest format of a saved surrogate that can hold it.
    file_format: int = 1

    @abstractmethod
    def mean(self, x: Array) -> Array:
        """Return the predictions, shape (n, m)."""

    @abstractmethod
    def spread(self, x: Array) -> Array:
        """Return the error, shape (n, m), up to a factor for each output that the held-out runs determine."""

    @abstractmethod
    def jacobian(self, x: Array) -> Array:
        """Return the derivatives, shape (n, m, d)."""

    def members(self, x: Array) -> Array:
        """Return the predictions of each member of an ensemble, shape (members, n, m)."""
        return self.mean(x)[None]

    def is_constant(self, output: int) -> bool:
        """Return whether the fit of this output kept no term but the constant."""
        return False

    @abstractmethod
    def arrays(self) -> dict[str, Array]:
        """Return all that `restore` needs. These names and their meaning are part of the file format."""

    @classmethod
    @abstractmethod
    def restore(cls, arrays: dict[str, Array], inputs: Inputs) -> Self:
        """Rebuild the predictor from `arrays`."""


class Trained(NamedTuple):
    """The outcome of training on `Runs`."""

    predictor: Predictor
    #: (n, m): each run as predicted by a model that was chosen and fitted without it; NaN if there is none.
    held_out: Array
    #: (n, m): that model's `spread` at the run.
    held_out_spread: Array
    #: (m,): the degrees of freedom behind the held-out error.
    spare: Array
    #: The size of the model in words, such as "6 terms".
    size: str
    #: Whether `held_out` is that of runs set aside as a test, and NaN on purpose at all others.
    has_test_runs: bool = False
