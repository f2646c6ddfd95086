"""Problems over a service life, with references by quadrature and by plain Monte Carlo."""

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

import surrel as sr
from surrel.inference import Measurements


def lognormal(mean, cov):
    s = np.sqrt(np.log1p(cov**2))
    return stats.lognorm(s, scale=mean * np.exp(-(s**2) / 2))


def gumbel(mean, std):
    scale = std * np.sqrt(6) / np.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def grid(*laws, points=201, reach=7.5):
    """Return the nodes of a midpoint rule in normal space for each of some scipy distributions, and its weights."""
    scores = [np.linspace(-reach, reach, count) for count in np.broadcast_to(points, len(laws))]
    axes = [np.where(u < 0, law.ppf(ndtr(u)), law.isf(ndtr(-u))) for law, u in zip(laws, scores, strict=True)]
    weights = np.prod(np.meshgrid(*map(stats.norm.pdf, scores)), axis=0).ravel()
    return *(axis.ravel() for axis in np.meshgrid(*axes)), weights / weights.sum()


def curves(chances, weights, likelihoods=()):
    """Return pf and the annual β, from each point's (years, n) chance of failing in a year that it has reached."""
    pf, annual, failed, surviving = [], [], 0.0, 1.0
    for year, chance in enumerate(chances, 1):
        own = weights * np.prod([values for time, values in dict(likelihoods).items() if time <= year - 1], axis=0)
        annual.append(np.sum(own * surviving * chance) / np.sum(own * surviving))
        failed, surviving = failed + surviving * chance, surviving * (1 - chance)
        pf.append(np.sum(own * failed) / np.sum(own))
    return np.array(pf), -ndtri(annual)


def assert_close(life, reference, share=0.05):
    """In every year, pf and the annual pf are within a share of the reference."""
    pf, beta = reference
    np.testing.assert_allclose(life.pf, pf, rtol=share, atol=1e-12)
    np.testing.assert_allclose(ndtr(-life.annual_beta), ndtr(-beta), rtol=share, atol=1e-12)


def held(life, reference):
    """Return in which years the intervals hold pf, and in which the annual β."""
    intervals = life.pf_interval, life.annual_beta_interval
    return np.array(
        [(ends[:, 0] <= true) & (true <= ends[:, 1]) for ends, true in zip(intervals, reference, strict=True)]
    )


# A resistance that corrodes, under a load that is new every year.
VARIABLES = {
    "R": sr.LogNormal(mean=100, cov=0.1),
    "k": sr.LogNormal(mean=0.003, cov=0.4),
    "Q": sr.Gumbel(mean=40, std=5, period=1),
}
CORRODING = sr.Inputs(VARIABLES)
G = sr.LimitState("R * (1 - k * t) - Q")
RATE_READ = {20: Measurements({"k": 0.005}, std=0.0005)}


def corroding(likelihoods=lambda R, k: {}, years=50, resistance=lambda R, k, t: R * (1 - k * t), points=201):
    R, k, weights = grid(lognormal(100, 0.1), lognormal(0.003, 0.4), points=points)
    chances = (gumbel(40, 5).sf(resistance(R, k, t)) for t in range(1, years + 1))
    return curves(chances, weights, likelihoods(R, k))


def rate_read(R, k):
    return {20: stats.norm.pdf(0.005, k, 0.0005)}


def assert_reference_figures(life):
    """Those of `G` without inspections and with `RATE_READ`: pf by year 10, 30 and 50, and β in year 1, 30 and 50."""
    figures = [
        (life.without_inspections, [2.401e-5, 1.910e-4, 1.685e-3], [4.638, 4.135, 3.568], 43),
        (life, [2.401e-5, 3.410e-4, 2.885e-3], [4.638, 3.976, 3.439], 37),
    ]
    assert life.converged and not life.warnings
    for own, pf, beta, crossing in figures:
        np.testing.assert_allclose(own.pf[[9, 29, 49]], pf, rtol=0.05)
        np.testing.assert_allclose(own.annual_beta[[0, 29, 49]], beta, atol=0.012)
        assert abs(own.crossing_year - crossing) <= 1


# A crack that grows by Paris's law, with t in millions of cycles.
FATIGUE = sr.Inputs(
    {
        "a": sr.Exponential(mean=1),
        "S": sr.Normal(mean=60, std=10),
        "lnC": sr.Normal(mean=-33, std=0.47),
        "m": sr.Normal(mean=3.5, std=0.3),
    },
    {("lnC", "m"): -0.9},
)
_POWER = "(1 - m / 2)"
GROWTH = {"a": f"min(max(a^{_POWER} + {_POWER} * exp(lnC) * (S * sqrt(pi))^m * 1e6 * t, 1e-300)^(1 / {_POWER}), 1e3)"}
NOTHING_FOUND = dict.fromkeys(range(1, 10), Measurements(detection="1 - exp(-min(a, 50) / 10)", found=False))


def slow(function):
    return sr.Model(function, vectorized=False, workers=0)


# Problems of other kinds. Each returns the arguments of `lifetime`, and pf with the annual β in every year.
def _with_normal_r(g, years, **variables):
    inputs = sr.Inputs({"R": sr.Normal(mean=100, std=8), **variables})
    return {"g": sr.LimitState(g), "inputs": inputs, "years": years}, *grid(stats.norm(100, 8), points=801)


def two_yearly_loads():
    loads = {"P": sr.Normal(mean=20, std=5, period=1), "Q": sr.Normal(mean=20, std=6, period=1)}
    arguments, R, weights = _with_normal_r("R - 0.3 * t - P - Q", 30, **loads)
    return arguments, curves((stats.norm(40, np.hypot(5, 6)).sf(R - 0.3 * t) for t in range(1, 31)), weights)


def two_monthly_loads():
    loads = {name: sr.Normal(mean=20, std=6, period=1 / 12) for name in "PQ"}
    arguments, R, weights = _with_normal_r("R - t - P - Q", 5, **loads)
    chances = (-np.expm1(12 * stats.norm(40, np.hypot(6, 6)).logcdf(R - t)) for t in range(1, 6))
    return arguments, curves(chances, weights)


def daily_load():
    arguments, R, weights = _with_normal_r("R - t - Q", 10, Q=sr.Normal(mean=30, std=8, period=1 / 365))
    return arguments, curves((-np.expm1(365 * stats.norm(30, 8).logcdf(R - t)) for t in range(1, 11)), weights)


def _sustained(S_std, Q_std):
    """S stays for five years, beside a yearly Q. Within each five years, both R and S are integrated over."""
    loads = {"S": sr.Normal(mean=25, std=S_std, period=5), "Q": sr.Normal(mean=25, std=Q_std, period=1)}
    arguments, R, weights = _with_normal_r("R - t - S - Q", 12, **loads)
    S, of_s = grid(stats.norm(25, S_std))
    chances = []
    for t in range(1, 13):
        if t % 5 == 1:
            surviving = np.ones((len(R), len(S)))
        chance = stats.norm(25, Q_std).sf(R[:, None] - t - S)
        chances.append((surviving * chance) @ of_s / (surviving @ of_s + 1e-300))
        surviving = surviving * (1 - chance)
    return arguments, curves(chances, weights)


def sustained_load_governs():
    return _sustained(10, 2)


def yearly_load_governs():
    return _sustained(5, 10)


def period_of_two_and_a_half():
    """Without decay, a year has a new chance to fail only if the load is renewed in it."""
    arguments, R, weights = _with_normal_r("R - Q", 8, Q=sr.Gumbel(mean=50, std=6, period=2.5))
    return arguments, curves((gumbel(50, 6).sf(R) * (t in (1, 3, 6, 8)) for t in range(1, 9)), weights)


def _without_loads(g):
    """The margin R − S stays, and what it must exceed rises and falls."""
    arguments, _, _ = _with_normal_r(g, 15, S=sr.Normal(mean=50, std=6))
    t = np.arange(1, 16)
    pf = stats.norm(50, 10).cdf(np.maximum.accumulate(t + 6 * np.sin(t)))
    return arguments, (pf, -ndtri(np.diff(pf, prepend=0) / (1 - np.r_[0, pf[:-1]])))


def no_load():
    return _without_loads("R - S - t - 6 * sin(t)")


def no_load_and_not_linear():
    return _without_loads("tanh((R - S - t - 6 * sin(t)) / 50)")


def load_of_either_sign():
    arguments, R, weights = _with_normal_r("R - t - abs(Q)", 10, Q=sr.Normal(mean=3, std=17, period=1))
    Q = stats.norm(3, 17)
    return arguments, curves((Q.sf(R - t) + Q.cdf(t - R) for t in range(1, 11)), weights)


def modes_early_and_late():
    """A mode that fades in the first years, one that grows, and one that exists in year 13 alone."""
    g = "min(R - 1.5 * t - Q, 4.2 + 0.5 * t - A, 3.6 - B + 9 * (t != 13))"
    standard = sr.Normal(mean=0, std=1, period=1)
    arguments, R, weights = _with_normal_r(g, 20, Q=sr.Gumbel(mean=30, std=3, period=1), A=standard, B=standard)
    logs = [
        gumbel(30, 3).logcdf(R - 1.5 * t) + stats.norm.logcdf([4.2 + t / 2, 3.6 + 9 * (t != 13)]).sum()
        for t in range(1, 21)
    ]
    return arguments, curves(-np.expm1(logs), weights)


def rare_impact():
    """The impact is too rare for any search to meet, and then causes most of pf."""
    loads = {"Q": sr.Normal(mean=40, std=6, period=1), "A": {"dist": "normal", "mean": 40, "std": 10, "occurs": 1e-5}}
    loads["A"]["period"] = 1
    arguments, R, weights = _with_normal_r("R - t - Q - A", 15, **loads)
    without, with_impact = stats.norm(40, 6), stats.norm(80, np.hypot(6, 10))
    return arguments, curves(
        ((1 - 1e-5) * without.sf(R - t) + 1e-5 * with_impact.sf(R - t) for t in range(1, 16)), weights
    )


def rare_defect_and_a_search():
    defect = {"dist": "discrete", "values": [0, 35], "probabilities": [0.999, 0.001]}
    arguments, R, weights = _with_normal_r("R - D - t / 2 - Q", 10, D=defect, Q=sr.Gumbel(mean=40, std=4, period=1))
    R, weights = np.r_[R, R - 35], np.r_[0.999 * weights, 0.001 * weights]
    missed = np.repeat([1, 0.05], len(R) // 2)
    arguments["inspections"] = {4: Measurements(detection="0.95 * (D > 0)", found=False)}
    return arguments, curves((gumbel(40, 4).sf(R - t / 2) for t in range(1, 11)), weights, {4: missed})


def loads_with_a_copula():
    """Under Gumbel's copula, the greater of two like loads has their distribution function to the power 2^(1/θ)."""
    arguments, R, weights = _with_normal_r("R - t - max(P, Q)", 10)
    load = sr.Gumbel(mean=40, std=5, period=1)
    copula = sr.Copula(["P", "Q"], "gumbel", tau=0.5)
    arguments["inputs"] = sr.Inputs({"R": arguments["inputs"]["R"], "P": load, "Q": load}, copulas=[copula])
    return arguments, curves((-np.expm1(2**0.5 * gumbel(40, 5).logcdf(R - t)) for t in range(1, 11)), weights)


def proof_load_and_strengthening():
    g = "R - t + 15 * (t > 14) - Q"
    arguments, _, _ = _with_normal_r(g, 20, Q=sr.Gumbel(mean=50, std=5, period=1))
    R, weights = grid(stats.norm(100, 8), points=20_001)
    arguments["inspections"] = {8: Measurements(observed="R - t > 88")}
    chances = (gumbel(50, 5).sf(R - t + 15 * (t > 14)) for t in range(1, 21))
    return arguments, curves(chances, weights, {8: R - 8 > 88})


def three_kinds_of_inspection():
    inspections = {
        0: Measurements(log_likelihood=lambda R: -0.5 * ((R - 95) / 8) ** 2),
        10.5: Measurements({"100 * k * t": [4.0, 4.6]}, std=sr.LogNormal(mean=0.8, cov=0.3)),
        20: [Measurements({"R * (1 - k * t)": 85}, std=5), Measurements(observed="k * t < 0.1")],
    }

    def likelihoods(R, k):
        std, of_std = grid(lognormal(0.8, 0.3), points=41)
        losses = np.prod([stats.norm.pdf(loss, 1050 * k[:, None], std) for loss in (4.0, 4.6)], axis=0) @ of_std
        return {0: stats.norm.pdf(R, 95, 8), 10.5: losses, 20: stats.norm.pdf(85, R * (1 - 20 * k), 5) * (k < 0.005)}

    arguments = {"g": G, "inputs": CORRODING, "years": 30, "inspections": inspections}
    return arguments, corroding(likelihoods, 30, points=601)


def mostly_failed():
    arguments, R, weights = _with_normal_r("R - 3 * t - Q", 20, Q=sr.Gumbel(mean=45, std=6, period=1))
    return arguments, curves((gumbel(45, 6).sf(R - 3 * t) for t in range(1, 21)), weights)


def forty_inputs():
    parts = {f"r{j}": sr.Normal(mean=2.5, std=8 / 40**0.5) for j in range(40)}
    inputs = sr.Inputs({**parts, "Q": sr.Gumbel(mean=35, std=4, period=1)})
    R, weights = grid(stats.norm(100, 8), points=801)
    arguments = {"g": sr.LimitState(f"{' + '.join(parts)} - t - Q"), "inputs": inputs, "years": 10}
    arguments["inspections"] = {5: Measurements({" + ".join(parts): 92}, std=4)}
    return arguments, curves((gumbel(35, 4).sf(R - t) for t in range(1, 11)), weights, {5: stats.norm.pdf(92, R, 4)})


def load_in_a_logarithm():
    return {"g": sr.LimitState("log(max(R * (1 - k * t), 1) / Q)"), "inputs": CORRODING}, corroding()


KINDS = [
    *(two_yearly_loads, two_monthly_loads, daily_load, sustained_load_governs, yearly_load_governs),
    *(period_of_two_and_a_half, no_load, no_load_and_not_linear, load_of_either_sign, modes_early_and_late),
    *(rare_impact, rare_defect_and_a_search, loads_with_a_copula, proof_load_and_strengthening),
    *(three_kinds_of_inspection, mostly_failed, forty_inputs, load_in_a_logarithm),
]


# The same on slow models.
def _on(g, function, **arguments):
    return {"g": sr.LimitState(g, slow(function)), "inputs": CORRODING, **arguments}


def _bent(R):
    """A resistance that is no product, and so has to be learned."""
    return R + 3 * np.sin(R / 9)


def bent_resistance():
    arguments = _on("c * (1 - k * t) - Q", lambda R: {"c": _bent(R)}, inspections=RATE_READ)
    return arguments, corroding(rate_read, resistance=lambda R, k, t: _bent(R) * (1 - k * t))


def model_takes_t():
    def resistance(R, k, t):
        return _bent(R) * np.exp(-7 * k * np.sqrt(t))

    arguments = _on("c - Q", lambda R, k, t: {"c": resistance(R, k, t)}, years=30)
    return arguments, corroding(years=30, resistance=resistance)


def changed_input_and_a_load_test():
    test = Measurements({"w": 0.129}, std=0.004, observed="c > 72")
    arguments = _on("c - Q", lambda R: {"c": _bent(R), "w": 10 / R}, inspections={20: test})
    arguments["changes"] = {"R": "R * exp(-k * t)"}

    def likelihoods(R, k):
        return {20: stats.norm.pdf(0.129, 10 / (R * np.exp(-20 * k)), 0.004) * (_bent(R * np.exp(-20 * k)) > 72)}

    return arguments, corroding(likelihoods, resistance=lambda R, k, t: _bent(R * np.exp(-k * t)), points=501)


def model_takes_the_load():
    arguments = _on("1 - usage / (1 - k * t)", lambda R, Q: {"usage": Q / _bent(R)}, years=15)
    return arguments, corroding(years=15, resistance=lambda R, k, t: _bent(R) * (1 - k * t))


def hidden_mode():
    """The second mode shows in no run near the first one's failures, and governs the early years."""
    inputs = sr.Inputs({**VARIABLES, "z": sr.Normal(mean=0, std=1)})
    arguments = _on("c * (1 - k * t) - Q", lambda R, z: {"c": min(R, 400 - 90 * z)}, years=20) | {"inputs": inputs}
    R, k, z, weights = grid(lognormal(100, 0.1), lognormal(0.003, 0.4), stats.norm(), points=(41, 25, 601))
    chances = (gumbel(40, 5).sf(np.minimum(R, 400 - 90 * z) * (1 - k * t)) for t in range(1, 21))
    return arguments, curves(chances, weights)


def only_an_inspection_uses_the_model():
    test = Measurements({"w": 0.115}, std=0.005)
    arguments = _on("R * (1 - k * t) - Q", lambda R: {"w": 10 / _bent(R)}, years=20, inspections={5: test})
    return arguments, corroding(lambda R, k: {5: stats.norm.pdf(0.115, 10 / _bent(R), 0.005)}, 20)


def measured_curve():
    loads = np.linspace(5, 40, 8)

    def model(R):
        steps = np.linspace(0, 50, 11)
        return {"c": _bent(R), "load": steps, "w": steps / R + (steps / R) ** 3}

    test = Measurements({"load": loads, "w": loads / 85 + (loads / 85) ** 3}, std=0.04, along="load")
    arguments = _on("c * (1 - k * t) - Q", model, years=20, inspections={0: test})

    def likelihoods(R, k):
        values = np.unique(R)
        errors = [np.interp(loads, model(r)["load"], model(r)["w"]) - loads / 85 - (loads / 85) ** 3 for r in values]
        return {0: np.exp(-0.5 * np.sum(np.square(errors), axis=1) / 0.04**2)[np.searchsorted(values, R)]}

    return arguments, corroding(likelihoods, 20, lambda R, k, t: _bent(R) * (1 - k * t))


SLOW_KINDS = [
    *(bent_resistance, model_takes_t, changed_input_and_a_load_test, model_takes_the_load, hidden_mode),
    *(only_an_inspection_uses_the_model, measured_curve),
]
