"""The runs from which active learning starts."""

import numpy as np
from numpy.testing import assert_array_equal

import surrel as sr
from surrel import reliability
from surrel.execution.pointwise import pointwise
from surrel.learning.existing_runs import older_runs
from surrel.learning.first_design import first_runs
from surrel.models.any_model import bind
from tests.problems import normals

UV = normals("U", "V")


def total(U, V):
    return U + V


def test_the_first_runs_are_those_of_assess():
    x = first_runs(UV, budget=10, batch=5, seed=1, received=["U"])
    assert_array_equal(x, reliability.assess(lambda U: np.nan * U, UV, budget=10, batch=5, seed=1).x)
    assert x.shape == (10, 2) and not x[0].any()


def test_only_runs_before_the_first_own_one_are_older(tmp_path):
    store = pointwise(bind(sr.Model(total, vectorized=False, workers=0, store=sr.RunStore(tmp_path)), UV))
    x = UV.sample(5, seed=1)
    for point in x:
        store.evaluate(point[None])
    assert_array_equal(store.points(older_runs(store, store.keys(x[[4, 2]]))), x[:2])
    assert len(older_runs(store, [])) == 5
