"""Observed inequalities, as amounts by which a point violates them."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, shorten
from surrel.base.expression import Curve, Expression


def effect_of_errors(expression: Expression, values: Mapping[str, Any], errors: Mapping[str, Any]) -> Any:
    """Return by how much an expression moves, or each point of it, if the errors of its names add up."""

    def numbers(value: Any) -> Array:
        return value.values if isinstance(value, Curve) else value

    def moved(name: str) -> Any:
        total = numbers(values[name]) + numbers(errors[name])
        return Curve(total) if isinstance(values[name], Curve) else total

    middle = expression.unreduced(values)
    ends = [numbers(expression.unreduced({**values, name: moved(name)})) for name in expression.names]
    effect = np.nansum(np.abs(np.array(ends) - numbers(middle)), axis=0)
    return Curve(effect) if isinstance(middle, Curve) else effect


class Condition:
    """One inequality, such as "capacity > 120". A sampler needs to know how far off it is, not only whether."""

    def __init__(self, text: Any) -> None:
        signs = []  # the comparisons outside all brackets
        depth = 0
        if isinstance(text, str) and Expression(text).is_condition:
            for token in re.finditer(r"`[^`]*`|[()]|[<>]=?|[=!]=", text):
                depth += (token[0] == "(") - (token[0] == ")")
                if token[0][0] in "<>=!" and not depth:
                    signs.append(token)
        if len(signs) != 1 or signs[0][0][0] not in "<>":
            raise SurrelError(
                f'observed takes inequalities with one < or > each, such as "capacity > 120", not {shorten(text)}. '
                "Give several as a list, and an equality as a value with its error."
            )
        left, right = text[: signs[0].start()], text[signs[0].end() :]
        lesser, greater = (left, right) if signs[0][0][0] == "<" else (right, left)
        self.text = text
        self._strict = "=" not in signs[0][0]
        self._excess = Expression(f"({lesser}) - ({greater})")
        self.names = tuple(self._excess.names)
        if not self.names:
            raise SurrelError(f"The observation {shorten(text)} names no output and no input.")

    def violation(self, values: Mapping[str, Any], errors: Mapping[str, Any] | None = None, draw: Any = 0) -> Array:
        """Return an amount that is at most zero where it holds.

        `errors` has a surrogate's std by output, and `draw` how many times their joint effect is added.
        """
        excess = self._excess(values)
        if errors is not None:
            excess = excess + draw * effect_of_errors(self._excess, values, errors)
        return np.where(excess == 0, 1e-150, excess) if self._strict else excess
