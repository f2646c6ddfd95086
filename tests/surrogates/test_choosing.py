"""`choose` gives up on the kinds that lose, and still finds the one that wins."""

import numpy as np
import pytest
from sklearn.model_selection import PredefinedSplit, cross_val_predict

from surrel import surrogates
from surrel.surrogates._neural import training
from surrel.surrogates._runs import fold_numbers
from tests.surrogates.cases import cube
from tests.surrogates.curves.shapes import peak

INPUTS = cube(3)
X = np.unique(INPUTS.sample(60, "lhs", seed=1), axis=0)


@pytest.fixture
def steps(monkeypatch):
    """The steps of every training of networks."""
    taken, minimise = [], training.minimise
    monkeypatch.setattr(
        training, "minimise", lambda f, x, count, bar: taken.append(count) or minimise(f, x, count, bar)
    )
    return taken


def test_a_kind_that_is_given_up_would_have_lost(steps):
    y = np.sin(X[:, 0]) + X[:, 1] * X[:, 2] ** 2 + 0.1 * np.abs(X[:, 2])
    report = surrogates.choose(INPUTS, X, y, seed=1).validation_
    assert report.kind == "pce" and "1 of 5 folds" in report.comparison["kriging"]["note"]
    errors = cross_val_predict(surrogates.Kriging(INPUTS), X, y, cv=PredefinedSplit(fold_numbers(60, 5))) - y
    assert np.sqrt(np.mean(errors**2) / y.var()) > report.comparison["pce"]["error"]
    assert report.comparison["neural"]["q2"] is None and sum(steps) < 100


def test_networks_win_at_a_plateau_and_are_trained_once(steps):
    y = np.tanh(X @ [3, 2, -2])
    chosen = surrogates.choose(INPUTS, X, y, seed=1)
    assert isinstance(chosen, surrogates.NeuralEnsemble) and steps.count(400) == 3
    assert chosen.validation_.comparison["neural"]["q2"] == pytest.approx(chosen.q2_)


def test_kriging_takes_part_for_a_curve():
    report = surrogates.choose(INPUTS, X, {"u": peak(X)}, seed=1).validation_
    assert report.kind == "kriging" and report.comparison["kriging"]["q2"] > 0.99
