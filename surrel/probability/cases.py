"""What methods do about inputs with steps: take their cases in turn, make the rare ones common, or refuse."""

import math
from collections.abc import Collection
from itertools import product
from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.errors import SurrelError, listing
from surrel.probability.inputs import Inputs, NormalSpace, rebuilt
from surrel.probability.steps import FEW_VALUES, Levels, Stepped

MOST_CASES = 32  # each takes an analysis of its own
#: A level of subset simulation, or a population of particles, holds ten or more points of a part that is this likely.
_RARE = 0.01
_NEGLIGIBLE = 1e-16  # a case that is less likely adds to no pf that a method could estimate

FOR_PF = "Use monte_carlo, importance_sampling, subset_simulation, cross_entropy, assess, form or sorm"
FOR_MOMENTS = "Use sobol or a polynomial chaos by regression for the moments, and monte_carlo or pf_curve for a tail"
FOR_SENSITIVITY = "Use sobol, shapley or rank_correlation"
FOR_UPDATING = "Use mcmc, smc or updated_reliability"
_WITHOUT_CASES = "Use monte_carlo or assess"


def stepped(inputs: Inputs, used: Collection[str] | None = None) -> dict[str, Stepped]:
    """Return the inputs that have steps; with `used`, only those of them."""
    laws = {name: inputs[name] for name in inputs if used is None or name in used}
    return {name: law for name, law in laws.items() if isinstance(law, Stepped) and len(law.probabilities) > 1}


def with_rare_steps(inputs: Inputs, used: Collection[str] | None = None) -> dict[str, Stepped]:
    """Return the inputs with a step that a sample of ordinary size may never meet."""
    few = {name: law for name, law in stepped(inputs, used).items() if len(law.probabilities) <= FEW_VALUES}
    return {name: law for name, law in few.items() if law.probabilities.min() < _RARE}


def refuse_steps(inputs: Inputs, method: str, remedy: str = FOR_PF, used: Collection[str] | None = None) -> None:
    """Raise an error if an input has steps, for a method that needs smooth ones. Only those in `used` count."""
    if names := list(stepped(inputs, used)):
        raise _refusal(f"{method} needs continuous inputs, but", names, "", remedy)


def refuse_rare_steps(inputs: Inputs, method: str, remedy: str) -> None:
    """Raise an error if an input has a rare step, for a method whose search would miss it."""
    if names := list(with_rare_steps(inputs)):
        raise _refusal(f"{method} could miss a case with a probability below {_RARE:g}, and", names, " so rare", remedy)


def _refusal(opening: str, names: list[str], kind: str, remedy: str) -> SurrelError:
    verb = "has" if len(names) == 1 else "have"
    return SurrelError(
        f"{opening} {listing(names)} {verb} single values with a probability{kind} (discrete, empirical or occurs). "
        f"{remedy}. Or analyse each case in turn, with a constant or a continuous distribution in its place."
    )


class Case(NamedTuple):
    """The inputs, given the part in which each of some stepped ones lies. A single value keeps its axis."""

    probability: float
    inputs: Inputs
    parts: dict[str, int]

    def __str__(self) -> str:
        laws = {name: self.inputs[name] for name in self.parts}
        return ", ".join(
            f"{name} = {law.mean:g}" if isinstance(law, Levels) else f"{name} occurs" for name, law in laws.items()
        )

    def in_whole(self, space: NormalSpace, u: Array) -> Array:
        """Return (n, dim) points of this case in the space of the inputs that it is a case of."""
        u = np.array(u)
        for name, law in stepped(space.inputs, self.parts).items():
            axis = space.names.index(name)
            u[:, axis] = law._score_in(self.parts[name], u[:, axis])
        return u


def cases_of(inputs: Inputs, used: Collection[str] | None, method: str, *, all_steps: bool) -> list[Case]:
    """Return the cases of the stepped inputs in use, the likeliest first; none if there is nothing to tell apart.

    The inputs with the rarest parts are taken first. Where that leaves any out, the method is refused, unless it does
    not need `all_steps` and none of those is rare.
    """
    laws, chosen, count = stepped(inputs, used), [], 1
    for name in sorted(laws, key=lambda name: laws[name].probabilities.min()):
        if count * len(laws[name].probabilities) <= MOST_CASES:
            chosen.append(name)
            count *= len(laws[name].probabilities)
    left = [name for name in laws if name not in chosen]
    if left and (all_steps or with_rare_steps(inputs, left)):
        total = math.prod(len(law.probabilities) for law in laws.values())
        opening = f"{method} takes at most {MOST_CASES} cases in turn, not {total:,}, and"
        raise _refusal(opening, list(laws), "", _WITHOUT_CASES)
    names = [name for name in laws if name in chosen]
    cases = []
    for numbers in product(*(range(len(laws[name].probabilities)) for name in names)) if names else ():
        parts = dict(zip(names, numbers, strict=True))
        probability = math.prod(float(laws[name].probabilities[k]) for name, k in parts.items())
        if probability > _NEGLIGIBLE:
            marginals = {name: laws[name]._parts[parts[name]] if name in parts else inputs[name] for name in inputs}
            cases.append(Case(probability, rebuilt(inputs, marginals), parts))
    return sorted(cases, key=lambda case: -case.probability)


class Evened:
    """Inputs in which no step is rare, and the weight that turns a sample of them into one of the true inputs."""

    def __init__(self, inputs: Inputs) -> None:
        self._laws = with_rare_steps(inputs)
        # Half of the probability is spread evenly over the parts, so no weight is above 2.
        self._evened = {name: (law.probabilities + 1 / len(law.probabilities)) / 2 for name, law in self._laws.items()}
        laws = {name: law._with_probabilities(self._evened[name]) for name, law in self._laws.items()}
        self.inputs = rebuilt(inputs, {name: inputs[name] for name in inputs} | laws) if laws else inputs

    def __bool__(self) -> bool:
        return bool(self._laws)

    def log_weights(self, x: Array) -> Array:
        """Return the logarithm of the true probability over the evened one, at (n, d) inputs."""
        total = np.zeros(len(x))
        for name, law in self._laws.items():
            total += np.log(law.probabilities / self._evened[name])[law._part_of(x[:, self.inputs.names.index(name)])]
        return total
