"""A search for a flaw, which may miss one that is there."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from surrel.base.checks import Array, flag
from surrel.base.errors import SurrelError, shorten
from surrel.base.expression import Expression


class Detection:
    """The probability of detection as an expression, and whether the search `found` anything."""

    def __init__(self, text: Any, found: Any) -> None:
        if text is None or found is None:
            raise SurrelError(
                "detection and found go together: the probability that the search finds the flaw, such as "
                '"1 - exp(-a / 10)", and whether it did, true or false.'
            )
        self._probability = Expression(text)
        self.text, self.names, self.found = text, self._probability.names, flag("found", found)
        if not self.names:
            raise SurrelError(f"detection ({shorten(text)}) names no output and no input, so the search tells nothing.")

    def log_likelihood(self, values: Mapping[str, Any]) -> Array:
        """Return that of the finding. A probability below 0, as of a size that is just negative, counts as 0."""
        probability = np.maximum(self._probability(values), 0.0)
        if (probability > 1).any():
            raise SurrelError(
                f"detection is a probability, but {shorten(self.text)} reaches {np.nanmax(probability):.4g}. Write it "
                "as a fraction, and limit it with min(..., 1)."
            )
        return np.log(probability) if self.found else np.log1p(-probability)
