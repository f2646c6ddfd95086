"""The kernel of the warped process: its parameters `theta`, their prior, and the points to search them from.

With s the dot product and r the distance of two scaled points, the kernel is the sum of

- a constant, and linear and squared terms in each input, in their sum and in their radius;
- the polynomials s² and s³ + s⁴, which hold products of inputs;
- a smooth part exp(−(ar)²/2), and a rough part (1 + br) exp(−br), which is Matérn 3/2.

Saved surrogates hold `theta`, so the places and the meaning of its entries are part of the file format. The priors and
starts were tuned on the sets `public` and `tuning` of benchmarks/assess.py, for outputs of about size 1.
"""

import math

import numpy as np

from surrel.base.checks import Array

# Log variances: of the kernel's parts, and of the noise that is constant, grows with the output, or is in remote runs.
LINEAR, SQUARES, SUM, RADIUS, PRODUCTS, QUARTIC, SMOOTH, ROUGH, NOISE, RELATIVE_NOISE, REMOTE_NOISE = range(11)
# log a and log b, and the warp's centre and log width. From FIRST_INPUT come rows of d entries: each input's log
# relevance, its further log relevance to curvature, and any ridges (mixtures of inputs along which the output bends).
SMOOTH_RATE, ROUGH_RATE, WARP_CENTRE, WARP_WIDTH, FIRST_INPUT = range(11, 16)
NOISES, WARP = slice(NOISE, SMOOTH_RATE), slice(WARP_CENTRE, FIRST_INPUT)

_CONSTANT_VARIANCE = 25.0
_USUAL_SCORE = 3  # how far out the runs lie in each input
_LEAST_EXPONENT = -60  # exp is slow where it underflows
_ABSENT = -24  # the least log variance, at which a part has no effect


def prior(d: int, ridges: int = 0) -> Array:
    """Return four rows: the means and standard deviations of a normal prior on `theta`, and its bounds."""
    rows = [
        (0, 3, -3, 8),  # LINEAR: without slopes, runs on one side would be mirrored to the other with certainty
        *[(-4, 5, _ABSENT, 8)] * 4,  # SQUARES to PRODUCTS
        (-8, 5, _ABSENT, 8),  # QUARTIC
        (-2, 5, _ABSENT, 8),  # SMOOTH
        (-4, 5, _ABSENT, 8),  # ROUGH
        (-16, 5, _ABSENT, -4),  # NOISE
        (-14, 5, _ABSENT, -5),  # RELATIVE_NOISE
        (-8, 6, _ABSENT, 4),  # REMOTE_NOISE
        (0, 1, -2.5, 3.5),  # SMOOTH_RATE
        (0, 1, -2, 3),  # ROUGH_RATE
        (0, 2, -30, 30),  # WARP_CENTRE
        (1.5, 1.5, -9, 8),  # WARP_WIDTH
        *[(0, 1.2, -7, 4)] * d,  # relevance
        *[(-1.0 if ridges else 0.0, 0.8, -6, 4)] * d,  # to curvature, of which ridges take over a part
        *[(0, 1, -30, 30)] * (d * ridges),
    ]
    return np.array(rows, dtype=float).T


def count_ridges(theta: Array, d: int) -> int:
    """Return how many ridges the parameters for d inputs have."""
    return (len(theta) - FIRST_INPUT) // d - 2


def smooth_start(d: int) -> Array:
    """Return parameters for any smooth output."""
    theta = prior(d)[0]
    theta[[NOISE, RELATIVE_NOISE]] = -9
    return theta


def quartic_start(d: int) -> Array:
    """Return parameters for nearly a polynomial of degree 4, with no warp."""
    theta = prior(d)[0]
    theta[[SQUARES, PRODUCTS, QUARTIC, SMOOTH, ROUGH, WARP_WIDTH]] = -1, -1, -2, -10, -12, 7
    theta[NOISES] = -14
    return theta


def linear_start(d: int) -> Array:
    """Return parameters for nearly a plane, with no warp."""
    theta = quartic_start(d)
    theta[[SQUARES, RADIUS, PRODUCTS, QUARTIC]] = -14
    return theta


def logarithmic_start(d: int, centre: float, width: float) -> Array:
    """Return parameters for an output whose distance from `centre` has nearly a plane as its logarithm."""
    theta = linear_start(d)
    theta[[WARP_CENTRE, WARP_WIDTH, NOISE]] = centre, np.log(width), -8
    return theta


def ridge_start(earlier: Array, axes: Array) -> Array:
    """Return parameters with a ridge along each of the unit `axes`, and the warp of `earlier` ones."""
    d = axes.shape[1]
    theta = np.r_[smooth_start(d), np.sqrt(d) * axes.ravel()]
    theta[WARP] = earlier[WARP]
    theta[FIRST_INPUT + d : FIRST_INPUT + 2 * d] = -1
    return theta


def without_noise(theta: Array) -> Array:
    """Return the same parameters for runs that are exact."""
    theta = theta.copy()
    theta[NOISES] = _ABSENT
    return theta


def classifier_parameters(log_relevance: Array, log_variance: float, log_rate: float, bends_alike: bool) -> Array:
    """Return parameters for a steep plane with a smooth and a rough part on it, and with no noise or warp.

    With `bends_alike`, the relevances hold for the plane alone.
    """
    d = len(log_relevance)
    theta = prior(d)[0]
    theta[:SMOOTH_RATE] = _ABSENT
    theta[[LINEAR, SMOOTH, ROUGH]] = 3.2, log_variance, log_variance - 1
    theta[[SMOOTH_RATE, ROUGH_RATE, WARP_WIDTH]] = log_rate, log_rate, 8
    theta[FIRST_INPUT : FIRST_INPUT + d] = log_relevance
    theta[FIRST_INPUT + d : FIRST_INPUT + 2 * d] = -log_relevance if bends_alike else 0.0
    return theta


class KernelFeatures:
    """(n, d) points as the parts of the kernel take them."""

    def __init__(self, z: Array, theta: Array) -> None:
        d = z.shape[1]
        std = np.exp(theta[:PRODUCTS] / 2)
        by_input = theta[FIRST_INPUT:].reshape(-1, d)
        self.theta = theta
        self.unit = z / (_USUAL_SCORE * math.sqrt(d))
        self.scaled = np.hstack([self.unit * np.exp(by_input[0] + by_input[1]), self.unit @ by_input[2:].T])
        self.squared_norms = np.einsum("ij,ij->i", self.scaled, self.scaled)
        # The last two terms treat all inputs alike, which is how many like members or a random field act.
        self.terms = np.column_stack(
            [
                self.unit * (std[LINEAR] * np.exp(by_input[0])),
                self.scaled**2 * (std[SQUARES] * math.sqrt(d)),
                std[SUM] * self.unit.sum(axis=1),
                std[RADIUS] * (np.einsum("ij,ij->i", z, z) - d) / (_USUAL_SCORE**2 * math.sqrt(d)),
            ]
        )

    def variance(self) -> Array:
        """Return the kernel of each point with itself."""
        variances = np.exp(self.theta[:NOISE])
        s = self.squared_norms
        polynomials = s * s * (variances[PRODUCTS] + variances[QUARTIC] * s * (1 + s))
        trend = np.einsum("ij,ij->i", self.terms, self.terms) + polynomials
        return _CONSTANT_VARIANCE + trend + variances[SMOOTH] + variances[ROUGH]


class KernelMatrix:
    """The covariance `matrix` of two sets of points, with the pieces that its gradient needs."""

    def __init__(self, a: KernelFeatures, b: KernelFeatures) -> None:
        theta = a.theta
        s = a.scaled @ b.scaled.T
        r2 = np.maximum(a.squared_norms[:, None] + b.squared_norms - 2 * s, 0.0)
        self._features, self._dots, self.squared_distances = a, s, r2
        self._smooth = np.exp(np.maximum(theta[SMOOTH] - 0.5 * math.exp(2 * theta[SMOOTH_RATE]) * r2, _LEAST_EXPONENT))
        self._br = math.exp(theta[ROUGH_RATE]) * np.sqrt(r2)
        self._decay = np.exp(np.maximum(theta[ROUGH] - self._br, _LEAST_EXPONENT))
        self.matrix = a.terms @ b.terms.T
        self.matrix += (math.exp(theta[PRODUCTS]) + math.exp(theta[QUARTIC]) * s * (1 + s)) * s**2 + _CONSTANT_VARIANCE
        self.matrix += self._smooth
        self.matrix += self._decay * (1 + self._br)

    def gradient(self, by_matrix: Array) -> Array:
        """Turn derivatives by the matrix of some points with themselves into those by `theta`, noise and warp apart."""
        features, s, r2 = self._features, self._dots, self.squared_distances
        theta = features.theta
        d = features.unit.shape[1]
        gradient = np.zeros(len(theta))

        # By a log variance, the derivative of a part is that part.
        by_terms = by_matrix @ features.terms
        of_terms = np.einsum("ij,ij->j", by_terms, features.terms)
        gradient[:PRODUCTS] = of_terms[:d].sum(), of_terms[d:-2].sum(), *of_terms[-2:]
        products = by_matrix * s
        quartic = math.exp(theta[QUARTIC]) * products * s
        products *= math.exp(theta[PRODUCTS])
        smooth = by_matrix * self._smooth
        rough = by_matrix * self._decay
        gradient[[PRODUCTS, QUARTIC]] = np.vdot(products, s), np.vdot(quartic, s * (1 + s))
        gradient[[SMOOTH, ROUGH]] = smooth.sum(), np.vdot(rough, 1 + self._br)

        # By r², the derivatives of the two stationary parts are −a²/2 exp(−(ar)²/2) and −b²/2 exp(−br).
        smooth *= math.exp(2 * theta[SMOOTH_RATE])
        rough *= math.exp(2 * theta[ROUGH_RATE])
        gradient[[SMOOTH_RATE, ROUGH_RATE]] = -np.vdot(smooth, r2), -np.vdot(rough, r2)

        # Relevances and ridges act through the scaled points, which takes O(n²d) for all of them together.
        stationary = smooth + rough
        by_scaled = (2 * stationary + 4 * products + quartic * (6 + 8 * s)) @ features.scaled
        squares = 4 * math.exp(theta[SQUARES] / 2) * math.sqrt(d) * by_terms[:, d:-2]
        by_scaled += (squares - 2 * stationary.sum(axis=0)[:, None]) * features.scaled
        by_curvature = np.einsum("ij,ij->j", by_scaled[:, :d], features.scaled[:, :d])
        by_ridges = by_scaled[:, d:].T @ features.unit
        gradient[FIRST_INPUT:] = np.concatenate([2 * of_terms[:d] + by_curvature, by_curvature, *by_ridges])
        return gradient


def prior_covariance(z: Array, theta: Array) -> Array:
    """Return the covariance of a process at these points, before any run."""
    features = KernelFeatures(z, theta)
    return KernelMatrix(features, features).matrix
