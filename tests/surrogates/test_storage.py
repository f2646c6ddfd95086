"""Saving and loading. The files in data/ stand for users' files: never rewrite one, only add others."""

import hashlib
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import surrel as sr
from surrel import surrogates
from surrel.models.any_model import bind
from tests.surrogates.cases import KINDS, PAIR, two_outputs

DATA = Path(__file__).parent / "data"
STORED = (DATA / "format1_pce.surrogate").read_bytes()


@pytest.mark.parametrize("kind", KINDS)
def test_a_loaded_surrogate_is_the_same(kind, tmp_path):
    inputs = sr.Inputs({name: PAIR[name] for name in PAIR} | {"ν": 0.3}, {("a", "b"): 0.4})
    x, new = inputs.sample(25, seed=1), inputs.sample(100, seed=2)
    y = two_outputs(x)
    y["drift"][3] = np.nan
    saved, path = KINDS[kind](inputs).fit(x, y), tmp_path / "my model (2)" / "wall"
    saved.save(path)
    loaded = surrogates.load(path)
    assert list(path.parent.iterdir()) == [path]
    assert type(loaded) is type(saved) and loaded.inputs == inputs and loaded.validation_ == saved.validation_
    assert loaded.output_names_ == saved.output_names_ and loaded.n_failed_runs_ == 1
    assert_array_equal(loaded.predict(new, return_std=True), saved.predict(new, return_std=True))
    assert_array_equal(bind(loaded, inputs).outside(new), bind(saved, inputs).outside(new))
    assert_array_equal(loaded.fit(x, y).predict(new), saved.predict(new))
    assert_array_equal(pickle.loads(pickle.dumps(saved)).predict(new), saved.predict(new))  # noqa: S301


@pytest.mark.parametrize("kind", KINDS)
def test_files_of_format_1_still_open(kind):
    expected = json.loads((DATA / "format1.json").read_text())
    loaded = surrogates.load(DATA / f"format1_{kind}.surrogate")
    mean, std = loaded.predict(expected["x"], return_std=True)
    assert_allclose(mean, expected[kind]["mean"], rtol=1e-10)
    assert_allclose(std, expected[kind]["std"], rtol=1e-8)
    assert loaded.validation_.q2 == expected[kind]["q2"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_file_of_format_1_is_saved_with_the_keys_that_it_had(kind, tmp_path):
    surrogates.load(DATA / f"format1_{kind}.surrogate").save(tmp_path / "s")
    first, header, _ = (tmp_path / "s").read_bytes().split(b"\n", 2)
    stored = json.loads((DATA / f"format1_{kind}.surrogate").read_bytes().split(b"\n")[1])
    assert first.startswith(b"surrel-surrogate 1 ") and set(json.loads(header)) <= {*stored, "comparison"}


def test_saved_surrogates_need_neither_torch_nor_chaospy():
    code = (
        "import sys; from surrel import surrogates; assert 'sklearn' not in sys.modules\n"
        "for path in sys.argv[1:]: surrogates.load(path).predict([3, 0, 0.3], return_std=True)\n"
        "print(sorted({'torch', 'chaospy'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *DATA.glob("format1*.surrogate")], capture_output=True, text=True
    )
    assert done.stdout.strip() == "[]", done.stderr


def signed(body):
    return f"surrel-surrogate 1 {hashlib.sha256(body).hexdigest()}\n".encode() + body


def edited(old, new):
    assert old in STORED
    return signed(STORED.partition(b"\n")[2].replace(old, new, 1))


BAD_FILES = {
    "empty": (b"", "not a saved surrogate"),
    "pickle": (pickle.dumps({"kind": "pce"}), "not a saved surrogate"),
    "cut short": (STORED[:-9], "damaged"),
    "one bit": (STORED[:-1] + bytes([STORED[-1] ^ 1]), "damaged"),
    "newer format": (b"surrel-surrogate 99 anything", "format 99.*Upgrade"),
    "newer kind": (edited(b'"pce"', b'"spline"'), "'spline'.*newer"),
    "newer option": (edited(b'"sparse"', b'"spars"'), "newer"),
    "deep header": (signed(b"[" * 100_000 + b"\n"), "damaged"),
    "huge array": (edited(b'"f", [2]', b'"f", [1000000000000]'), "damaged"),
    "object array": (edited(b'"f", [2]', b'"O", [2]'), "damaged"),
    "missing array": (edited(b"model.whitener.1", b"model.other"), "damaged"),
    "other outputs": (edited(b'["force", ', b"["), "damaged"),
    "bad inputs": (edited(b"lognormal", b"logical"), "damaged"),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_bad_files_are_refused(case, tmp_path):
    content, message = BAD_FILES[case]
    (tmp_path / "s").write_bytes(content)
    with pytest.raises(sr.SurrelError, match=message):
        surrogates.load(tmp_path / "s")


def test_missing_and_oversized_files(tmp_path, monkeypatch):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(sr.SurrelError, match="no such file"):
            surrogates.load(path)
    loaded = surrogates.load(DATA / "format1_pce.surrogate")
    monkeypatch.setattr("surrel.surrogates._storage._MOST_BYTES", 1000)
    with pytest.raises(sr.SurrelError, match="too large"):
        surrogates.load(DATA / "format1_pce.surrogate")
    with pytest.raises(sr.SurrelError, match="too large"):
        loaded.save(tmp_path / "s")
