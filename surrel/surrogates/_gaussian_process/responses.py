"""The outputs of an emulator, each a function of some Gaussian processes.

A response gives its `value` from the `Latent` values of its processes, whether those are their means, the ends of
their bands or random draws. Apart from the classifier of a `Jump`, it rises with each of them.

Saved surrogates hold these classes by their names and fields, which are thus part of the file format.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from surrel.base.checks import Array
from surrel.base.expression import Curve, Expression
from surrel.surrogates._gaussian_process.curve_process import CurveProcess
from surrel.surrogates._gaussian_process.warped import WarpedProcess

_MOST_EXPONENT = 300  # so that a square stays finite
_SECANT_STDS = 2.0  # over which an error is carried through an expression


class Prediction(NamedTuple):
    """A process at some points: its mean, and the standard deviations of its error and of its noise."""

    mean: Array
    std: Array
    noise: Array


#: Gives the values of any process at the points in hand.
Latent = Callable[["Process"], Any]


class Points:
    """Points at which processes are predicted, each process at most once.

    `variables(physical)` gives them as the processes take them, and `input(name)` the values of one input.
    """

    def __init__(self, count: int, variables: Callable[[bool], Array], input: Callable[[str], Array]) -> None:
        self._count = count
        self.variables, self.input = cache(variables), cache(input)
        self._means: dict[Process, Array] = {}
        self._predictions: dict[Process, Prediction] = {}

    def __len__(self) -> int:
        return self._count

    def mean(self, process: "Process") -> Array:
        if process not in self._means:
            self._means[process] = process.mean(self)
        return self._means[process]

    def predict(self, process: "Process") -> Prediction:
        if process not in self._predictions:
            self._predictions[process] = process.predict(self)
            self._means[process] = self._predictions[process].mean
        return self._predictions[process]

    def shifted(self, error_stds: float, noise_stds: float) -> Latent:
        """Return each mean, moved by so many standard deviations of its error and its noise, which are independent."""
        if not error_stds:
            return self.mean

        def latent(process: Process) -> Array:
            mean, std, noise = self.predict(process)
            return mean + np.sign(error_stds) * np.sqrt((error_stds * std) ** 2 + (noise_stds * noise) ** 2)

        return latent

    def evaluate(self, expression: Expression, outputs: Mapping[str, Any]) -> Array:
        """Return an expression of some outputs and the inputs."""
        values = {name: outputs[name] if name in outputs else self.input(name) for name in expression.names}
        return expression(values) + np.zeros(self._count)


class Response(ABC):
    """One output of the model, a curve, or a reduction of curves."""

    @property
    @abstractmethod
    def processes(self) -> tuple["Process", ...]:
        """All that its value depends on."""

    @abstractmethod
    def value(self, latent: Latent) -> Any:
        """Return it in its own units."""

    @property
    def classifiers(self) -> tuple["Process", ...]:
        """Those of the processes that choose a side of a jump."""
        return ()

    def without_steps(self) -> "Response":
        """Return it with a slope in place of any staircase."""
        return self


class Process(Response):
    """A response that is one Gaussian process, on a scale of its own."""

    @property
    def processes(self) -> tuple["Process", ...]:
        return (self,)

    @abstractmethod
    def mean(self, points: Points) -> Array:
        """Return its mean on that scale."""

    @abstractmethod
    def predict(self, points: Points) -> Prediction:
        """Return its mean and its error on that scale."""

    @abstractmethod
    def correlation(self, points: Points) -> Array:
        """Return the correlation of its errors between the points."""


def _correlation(covariance: Array) -> Array:
    std = np.sqrt(covariance.diagonal())
    return covariance / std / std[:, None]


@dataclass(frozen=True, eq=False)
class OutputScale:
    """An output less `centre` and over `size`. With a `sign` other than 0, that of its logarithm."""

    centre: float
    size: float
    sign: float = 0.0

    def scaled(self, y: Array) -> Array:
        return ((self.sign * np.log(self.sign * y) if self.sign else y) - self.centre) / self.size

    def in_units(self, scaled: Array) -> Array:
        y = self.centre + self.size * scaled
        return self.sign * np.exp(np.minimum(self.sign * y, _MOST_EXPONENT)) if self.sign else y


@dataclass(frozen=True, eq=False)
class Smooth(Process):
    """A smooth output, in normal or in `physical` variables. A classifier is one too, which is positive on one side."""

    process: WarpedProcess
    physical: bool
    scale: OutputScale = OutputScale(0.0, 1.0)
    #: Turns the variables, so that the first is the direction in which the process is expected to change.
    rotation: Array | None = None

    def _variables(self, points: Points) -> Array:
        z = points.variables(self.physical)
        return z if self.rotation is None else z @ self.rotation

    def value(self, latent: Latent) -> Array:
        return self.scale.in_units(self.process.unwarp(latent(self)))

    def mean(self, points: Points) -> Array:
        return self.process.mean(self._variables(points))

    def predict(self, points: Points) -> Prediction:
        mean, std = self.process.predict(self._variables(points))
        return Prediction(mean, std, np.sqrt(self.process.noise_variance(mean, np.zeros(len(mean)))))

    def correlation(self, points: Points) -> Array:
        return _correlation(self.process.covariance(self._variables(points)))


@dataclass(frozen=True, eq=False)
class SmoothCurve(Process):
    """A curve: `centre` plus `size` times the process, or with `signs` the exponential of that times those."""

    process: CurveProcess
    physical: bool
    centre: Array
    size: float
    signs: Array | None = None

    def value(self, latent: Latent) -> Curve:
        values = self.centre[:, None] + self.size * latent(self)
        if self.signs is None:
            return Curve(values)
        return Curve(self.signs[:, None] * np.exp(np.minimum(values, _MOST_EXPONENT, out=values), out=values))

    def mean(self, points: Points) -> Array:
        return self.process.mean(points.variables(self.physical))

    def predict(self, points: Points) -> Prediction:
        zeros, std = self.process.kernel.predict(points.variables(self.physical))
        noise = np.sqrt(self.process.kernel.noise_variance(zeros, zeros))
        factors = self.process.error_factors[:, None]
        return Prediction(self.mean(points), factors * std, factors * noise[0])

    def correlation(self, points: Points) -> Array:
        return _correlation(self.process.kernel.covariance(points.variables(self.physical)))


@dataclass(frozen=True, eq=False)
class Derived(Process):
    """An expression of other responses and the inputs, such as the maximum of a curve, with its error linearised.

    All points of a curve err to the same side, and different operands err independently.
    """

    expression: Expression
    operands: dict[str, Response]

    def value(self, latent: Latent) -> Array:
        return latent(self)

    def mean(self, points: Points) -> Array:
        return points.evaluate(self.expression, self._operands(points))

    def _operands(self, points: Points) -> dict[str, Any]:
        return {name: operand.value(points.mean) for name, operand in self.operands.items()}

    def _errors(self, points: Points) -> tuple[Array, dict[Process, Array]]:
        """Return the mean, and the error that comes from each operand, by its first process."""
        at_means = self._operands(points)
        mean = points.evaluate(self.expression, at_means)
        errors = {}
        for name, operand in self.operands.items():
            if operand.processes:
                ends = [operand.value(points.shifted(stds, stds)) for stds in (-_SECANT_STDS, _SECANT_STDS)]
                changes = [np.abs(points.evaluate(self.expression, at_means | {name: end}) - mean) for end in ends]
                errors[operand.processes[0]] = np.nan_to_num(np.fmax(*changes), posinf=0.0) / _SECANT_STDS
        return mean, errors

    def predict(self, points: Points) -> Prediction:
        mean, errors = self._errors(points)
        variance, noise_variance = np.zeros((2, *np.shape(mean)))
        for process, error in errors.items():
            _, std, noise = points.predict(process)
            if std.ndim == 2:  # the ratio is the same all along a curve
                worst = noise[:, 0].argmax()
                std, noise = std[worst], noise[worst]
            noise_share = noise**2 / (std**2 + noise**2 + 1e-300)
            variance += error**2 * (1 - noise_share)
            noise_variance += error**2 * noise_share
        return Prediction(mean, np.sqrt(variance), np.sqrt(noise_variance))

    def correlation(self, points: Points) -> Array:
        mean, errors = self._errors(points)
        if not errors:
            return np.eye(len(mean))
        return max(errors, key=lambda process: errors[process].sum()).correlation(points)


@dataclass(frozen=True, eq=False)
class Listed(Process):
    """An output, or a curve of (m, n) values, at all (n, k) values `x` that some discrete inputs have. It is exact."""

    names: tuple[str, ...]
    x: Array
    y: Array

    def value(self, latent: Latent) -> Any:
        return latent(self) if self.y.ndim == 1 else Curve(latent(self))

    def mean(self, points: Points) -> Array:
        is_same = np.all([points.input(name)[:, None] == self.x[:, j] for j, name in enumerate(self.names)], axis=0)
        return np.where(is_same.any(axis=1), self.y[..., is_same.argmax(axis=1)], np.nan)

    def predict(self, points: Points) -> Prediction:
        mean = self.mean(points)
        return Prediction(mean, np.zeros(mean.shape), np.zeros(mean.shape))

    def correlation(self, points: Points) -> Array:
        return np.eye(len(points))


@dataclass(frozen=True, eq=False)
class Constant(Response):
    """An output with one value, such as a cap or a code for collapse."""

    level: float

    @property
    def processes(self) -> tuple[Process, ...]:
        return ()

    def value(self, latent: Latent) -> float:
        return self.level


@dataclass(frozen=True, eq=False)
class Extreme(Response):
    """The least (`sign` 1) or the greatest (−1) of several modes."""

    modes: tuple[Response, ...]
    sign: float

    @property
    def processes(self) -> tuple[Process, ...]:
        return tuple(process for mode in self.modes for process in mode.processes)

    def value(self, latent: Latent) -> Array:
        values = np.broadcast_arrays(*(mode.value(latent) for mode in self.modes))
        return np.min(values, axis=0) if self.sign > 0 else np.max(values, axis=0)


@dataclass(frozen=True, eq=False)
class Staircase(Response):
    """An output that takes the nearest of evenly spaced values. `levels` are a row of those, to the last bit."""

    unrounded: Response
    levels: Array

    @property
    def processes(self) -> tuple[Process, ...]:
        return self.unrounded.processes

    def value(self, latent: Latent) -> Array:
        last = len(self.levels) - 1
        step = (self.levels[last] - self.levels[0]) / last
        number = np.round((self.unrounded.value(latent) - self.levels[0]) / step)
        listed = np.clip(np.nan_to_num(number), 0, last).astype(int)
        return self.levels[listed] + step * (number - listed)

    def without_steps(self) -> Response:
        return self.unrounded


@dataclass(frozen=True, eq=False)
class Jump(Response):
    """An output that is `before` where the classifier is positive, and `after` elsewhere."""

    classifier: Smooth
    before: Response
    after: Response

    @property
    def processes(self) -> tuple[Process, ...]:
        return (*self.before.processes, *self.after.processes, self.classifier)

    @property
    def classifiers(self) -> tuple[Process, ...]:
        return (self.classifier,)

    def value(self, latent: Latent) -> Array:
        return np.where(latent(self.classifier) > 0, self.before.value(latent), self.after.value(latent))

    def without_steps(self) -> Response:
        return Jump(self.classifier, self.before.without_steps(), self.after.without_steps())


@dataclass(frozen=True, eq=False)
class Corrected(Response):
    """`factor` times a coarse model's output, plus a correction. If `factor` is None, the correction is a ratio."""

    coarse: Response
    correction: Response
    factor: float | None

    @property
    def processes(self) -> tuple[Process, ...]:
        return (*self.coarse.processes, *self.correction.processes)

    @property
    def classifiers(self) -> tuple[Process, ...]:
        return (*self.coarse.classifiers, *self.correction.classifiers)

    def value(self, latent: Latent) -> Array:
        coarse, correction = self.coarse.value(latent), self.correction.value(latent)
        return coarse * correction if self.factor is None else self.factor * coarse + correction

    def without_steps(self) -> Response:
        return Corrected(self.coarse.without_steps(), self.correction.without_steps(), self.factor)
