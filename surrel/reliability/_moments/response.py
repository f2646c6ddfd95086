"""One output on the M-DRM grid: its form, the test of that form, its tails, and the effect of a surrogate's error."""

import math
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri_exp

from surrel.base.checks import Array
from surrel.base.errors import SurrelError
from surrel.models.response import constant_note, varies
from surrel.models.runner import Runner
from surrel.probability.designs import normal_design
from surrel.reliability._moments.convolution import SCORES, Convolution, interpolate
from surrel.reliability._moments.cuts import Cuts
from surrel.reliability._moments.density import MaxEntDistribution, Threshold
from surrel.reliability._moments.forms import Additive, CutForm, Product
from surrel.reliability.surrogate_error import ErrorBand, SurrogateError
from surrel.sensitivity.outputs import OutputAnalysis
from surrel.surrogates.error_draws import half_width

_MOST_MISFIT = 0.1  # of the std: the most that the off-axis runs may be missed by, or the two forms differ by
_MOST_SHIFT = 0.25  # of β by that misfit, which is a factor of about 2 in pf
_NEAR_ZERO = 1e-9  # a centre value this small beside the others is a zero with rounding on it
#: Beyond these factors between MaxEnt's and the convolution's tail, there is a warning, or no convergence.
_FACTOR_FOR_WARNING, _MOST_FACTOR = 1.5, 2.0
_NEGLIGIBLE_PF = 1e-9  # neither of the two can tell less from zero
#: The same for the tail probability itself; see docs/validation/moments.md.
_FAR_TAIL, _FARTHEST_TAIL = 1e-3, 1e-5
#: A surrogate is searched for a failure with so many points at each of these multiples of the inputs' own scatter.
_PROBES, _PROBE_WIDTHS = 512, (1.0, 2.0, 4.0)
_POOR_FIT = "Three moments follow a nearby bound or a long tail badly. Use more points, FORM or sampling."
_CONFIRM = "Confirm it with FORM or importance sampling."


class CutResponse:
    """One output along the cuts. It sets the fields and the warnings of its `part` of the result.

    `form` is None if a run of the grid failed. The runs after the grid's are those off the axes.
    """

    def __init__(self, part: OutputAnalysis, cuts: Cuts, wanted_form: str, threshold: Threshold | None) -> None:
        self.name, self._part, self._cuts = part.name, part, cuts
        self._y, self._off_axis = np.split(part.y, [cuts.n_points])
        self._values = cuts.arrange(self._y)
        self.form, self._other_form = self._forms(wanted_form, threshold)
        part.converged = self.form is not None
        for key in ("mean", "std"):
            part.fields[key] = getattr(self.form, key, math.nan)
        for key in ("first_order", "total_order"):
            part.set_by_input(key, getattr(self.form, key, np.full(len(part.factors), np.nan)))
        lines = zip(part.factors, cuts.own_values.tolist(), self._values.tolist(), cuts.weights.tolist(), strict=True)
        part.fields["cuts"] = {name: {"x": x, "y": y, "weight": weights} for name, x, y, weights in lines}
        part.fields["form"] = self.form.name if self.form else None
        part.fields["centre"] = float(self._y[0])

    def _forms(self, wanted: str, threshold: Threshold | None) -> tuple[CutForm | None, CutForm | None]:
        """Return the form to use, and the other one if the response allows both."""
        if np.isnan(self._y).any():
            return None, None
        centre, weights = float(self._y[0]), self._cuts.weights
        if not varies(self._y):
            self._part.warnings.append(constant_note(self.name) + " If inputs act only together, `check` shows it.")
            return Additive(centre, np.full(weights.shape, centre), weights), None
        additive = Additive(centre, self._values, weights)
        sign = int(np.sign(centre))
        if (sign * self._y <= 0).any() or abs(centre) < _NEAR_ZERO * np.abs(self._y).max():
            obstacle = "is zero or changes sign on the grid"
        elif threshold and threshold.leaves(sign):
            obstacle = "has to reach zero to pass the threshold"
        else:
            product = Product(centre, self._values, weights)
            return (additive, product) if wanted == "additive" else (product, additive)
        if wanted == "product":
            raise SurrelError(f'{self.name} {obstacle}, which a product cannot do. Use form "auto" or "additive".')
        if wanted == "auto":
            self._part.warnings.append(
                f"{self.name} {obstacle}, so its cuts are added and not multiplied. That leaves out all interaction "
                "between inputs. For a margin such as capacity - load, the ratio capacity / load "
                "with a threshold of 1 is usually better."
            )
        return additive, None

    def check_form(self, nodes: Array) -> None:
        """Test the form on the off-axis runs at these nodes, or without any, say if the choice of form matters."""
        form, other, part = self.form, self._other_form, self._part
        if form is None:
            return
        known = ~np.isnan(self._off_axis)
        if not known.all():
            part.reject(f"{(~known).sum()} of the {len(known)} off-axis runs gave no value of {self.name}.")
        if known.any():
            runs = nodes[known], self._off_axis[known]
            misfit = part.fields["misfit"] = self._misfit(form, *runs)
            if not misfit <= _MOST_MISFIT:
                advice = "Use cubature or a surrogate"
                if other and self._misfit(other, *runs) <= _MOST_MISFIT:
                    advice = f'Use form "{other.name}", which fits them'
                size = f" by about {misfit:.0%} of the std" if math.isfinite(misfit) else ""
                part.reject(
                    f"The {form.name} form does not hold for {self.name}: it misses the off-axis runs{size}. The "
                    f"std, indices and tails may be far off. {advice}."
                )
        elif other and not abs(form.std - other.std) <= _MOST_MISFIT * min(form.std, other.std):
            part.warnings.append(
                f"The std of {self.name} rests on how the inputs interact, which the grid does not show: it is "
                f"{form.std:.4g} in the {form.name} form and {other.std:.4g} in the {other.name} form. "
                "Set `check` to test the form."
            )
        if not math.isfinite(form.mean + form.std):
            part.reject(f'The product of the cuts of {self.name} overflows. Try form "additive".')

    @np.errstate(all="ignore")
    def _misfit(self, form: CutForm, nodes: Array, y: Array) -> float:
        """Return the error over the std. Pairs of inputs act as the product of their offsets, so scale that to 1."""
        if not form.std:
            return math.inf if varies(np.r_[y, self._y]) else 0.0
        squared_offset = (self._cuts.offsets[np.arange(nodes.shape[1]), nodes] ** 2).mean()
        std = min(form.std, (self._other_form or form).std)  # a wrong form must not pass because its std is large
        return float(np.sqrt((((form.predict(nodes) - y) / std) ** 2).mean()) / squared_offset)

    @cached_property
    def distribution(self) -> MaxEntDistribution:
        if self.form is None or not self.form.std:
            cause = "lacks a run of the grid" if self.form is None else "is constant"
            raise SurrelError(f"{self.name} {cause}, so it has no density.")
        return self.form.distribution()

    @cached_property
    def _convolution(self) -> Convolution:
        assert self.form is not None
        lines = enumerate(zip(self._cuts.own_values, self._values, strict=True))
        return self.form.convolution(interpolate(x, y, self._cuts.along(axis, SCORES)) for axis, (x, y) in lines)

    @cached_property
    def tail_warning(self) -> str | None:
        """A warning if the fitted density and the cuts disagree on a far tail."""
        low, high = self._convolution.ppf(np.array([_FAR_TAIL, 1 - _FAR_TAIL]))
        tails = (("below", low, self.distribution.cdf(low)), ("above", high, self.distribution.sf(high)))
        gaps = [f"{p:.2g} {side} {y:.4g}" for side, y, p in tails if _factor(float(p), _FAR_TAIL) > _MOST_FACTOR]
        if not gaps:
            return None
        return (
            f"The maximum-entropy fit of {self.name} has the probability {' and '.join(gaps)}, where the cuts "
            f"themselves give {_FAR_TAIL:g}. Do not trust that tail. {_POOR_FIT}"
        )

    def estimate_pf(self, threshold: Threshold) -> None:
        """Set pf and β, and say how far they can be trusted."""
        part = self._part
        part.fields |= threshold._asdict() | {"output": self.name, "pf": math.nan, "beta": math.nan}
        try:
            pf, beta = threshold.probability(self.distribution)
        except SurrelError as error:
            part.reject(f"There is no pf. {error}")
            return
        direct = threshold.probability(self._convolution)[0]
        part.fields |= {"pf": pf, "beta": beta, "pf_direct": direct}
        if min(pf, 1 - pf) < _FARTHEST_TAIL:
            part.reject(
                f"The threshold lies beyond the {_FARTHEST_TAIL:g} tail, of which three moments say next to nothing: "
                f"pf is an extrapolation, and may be off by orders of magnitude. {_CONFIRM}"
            )
        elif min(pf, 1 - pf) < _FAR_TAIL:
            part.warnings.append(
                f"The threshold lies in the far tail, beyond {_FAR_TAIL:g}, where a maximum-entropy fit may be off by "
                f"a factor of 2 or more even for a smooth response. {_CONFIRM}"
            )
        if self._values.shape[1] < 5:
            part.warnings.append("Fewer than five points on an axis say little of the tails. Use five or more for pf.")
        if not len(self._off_axis) and len(self._values) > 1:
            part.warnings.append(
                "pf rests on a form that no run off the axes has tested. Set `check` before relying on it."
            )
        factor = max(_factor(pf, direct), _factor(1 - pf, 1 - direct))
        if factor > _FACTOR_FOR_WARNING:
            part.warnings.append(
                f"The maximum-entropy fit gives pf {pf:.3g}, but the cuts themselves {direct:.3g}. {_POOR_FIT}"
            )
        shift = part.fields.get("misfit", 0.0) * beta**2 / math.sqrt(2)  # an interaction of two inputs grows as β²
        if shift > _MOST_SHIFT and part.converged:
            part.reject(
                f"The form's misfit is small in the body of {self.name}, but grows towards the threshold, where it "
                f"can move β by {shift:.2f}. Use FORM or importance sampling for this pf."
            )
        part.converged &= factor <= _MOST_FACTOR

    def allow_for_error(self, runner: Runner, errors: Array, threshold: Threshold | None) -> None:
        """Set the ranges of the moments, the ranks and β under (draws, n) errors of a surrogate on the grid."""
        part = self._part
        if threshold:
            part.fields["beta_range"] = (math.nan, math.nan)
        if self.form is None:
            return
        forms = self._forms_under(errors)
        part.set_moment_ranges([(form.mean, form.std) for form in forms])
        # The outermost nodes lie far beyond the runs, where the error band can be many times the response.
        greatest_effect = np.abs(self._y - self._y[0]).max()
        bounded = self._forms_under(np.clip(errors, -greatest_effect, greatest_effect))
        scores = np.sqrt(self.form.total_order)
        part.allow_changes_of_rank(scores, np.sqrt([form.total_order for form in bounded]) - scores)
        if threshold and math.isfinite(part.fields["beta"]):
            effect = self._error_in_beta(runner, threshold, forms)
            part.fields |= effect.fields()
            part.warnings += effect.warnings

    @np.errstate(all="ignore")
    def _forms_under(self, errors: Array) -> list[CutForm]:
        cuts = self._cuts
        if isinstance(self.form, Product):  # as a factor, so that no error changes the sign
            return [Product(y[0], cuts.arrange(y), cuts.weights) for y in self._y * np.exp(errors / self._y)]
        return [Additive(y[0], cuts.arrange(y), cuts.weights) for y in self._y + errors]

    def _error_in_beta(self, runner: Runner, threshold: Threshold, forms: list[CutForm]) -> SurrogateError:
        """Return the effect of the error at the design point, or that of the drawn `forms` if it is greater."""
        assert self.form is not None
        ranges, design_points = [], []
        for sign, limit in threshold.limits:
            band = ErrorBand(runner, sign, limit)
            beta = -sign * float(self.distribution.to_normal(limit))
            lower = upper = beta if len(threshold.limits) > 1 else math.nan  # a limit out of reach adds nothing
            failure = _nearest_failing_probe(runner, sign, limit)
            if failure is not None:
                point, alpha = band.nearest_failure(failure)
                lower, upper = band.beta_range(point, alpha, beta)
                design_points.append((beta, point))
            on_grid = half_width(np.array([form.score(limit) for form in forms]) - self.form.score(limit))
            ranges.append((np.minimum(lower, beta - on_grid), np.maximum(upper, beta + on_grid)))
        if not design_points:
            return band.around(None, (0.0, 1.0))
        lower, upper = map(_beta_of_either, np.transpose(ranges))
        nearest = min(design_points, key=lambda pair: pair[0])[1]
        return band.effect(nearest[None], (lower, upper))


def _factor(a: float, b: float) -> float:
    """Return the factor between two probabilities."""
    return (max(a, b) + _NEGLIGIBLE_PF) / (min(a, b) + _NEGLIGIBLE_PF)


def _beta_of_either(betas: Array) -> float:
    """Return the β of failing in any of several ways that exclude each other."""
    return float(betas[0] if len(betas) == 1 else -ndtri_exp(np.minimum(logsumexp(log_ndtr(-betas)), 0.0)))


def _nearest_failing_probe(runner: Runner, sign: float, limit: float) -> Array | None:
    """Return a point of standard normal space beyond a limit, if one is found."""
    uncounted = Runner(runner.model, runner.inputs, output=runner.output)
    design = normal_design(_PROBES, runner.space.dim, "sobol", np.random.default_rng(0))
    u = np.vstack([width * design for width in _PROBE_WIDTHS])
    failing = u[sign * (uncounted.g(u, remember=False) - limit) <= 0]
    return failing[np.linalg.norm(failing, axis=1).argmin()] if len(failing) else None
