"""What active learning needs of Gaussian processes: the processes, the responses made of them, and a way to save."""

from typing import Any

import numpy as np

from surrel.base.checks import Array
from surrel.base.named_arrays import Outputs
from surrel.probability.inputs import Inputs
from surrel.surrogates._coordinates import Coordinates
from surrel.surrogates._fitted import Fitted
from surrel.surrogates._gaussian_process import responses, warped_kernel
from surrel.surrogates._gaussian_process.curve_process import CurveProcess
from surrel.surrogates._gaussian_process.emulator_predictor import EmulatorPredictor
from surrel.surrogates._gaussian_process.warped import WarpedProcess
from surrel.surrogates._predictor import Trained
from surrel.surrogates._runs import Runs
from surrel.surrogates._validation import validate

__all__ = [
    "Coordinates",
    "CurveProcess",
    "EmulatorPredictor",
    "WarpedProcess",
    "as_kriging",
    "responses",
    "warped_kernel",
]


def as_kriging(predictor: EmulatorPredictor, inputs: Inputs, x: Array, outputs: Outputs, held_out_y: Array) -> Any:
    """Return a predictor as a fitted Kriging, validated by the (n, m) leave-one-out values of its runs."""
    from surrel.surrogates._gaussian_process.kriging import Kriging  # scikit-learn is slow to import

    finite = np.where(np.isfinite(outputs.values), outputs.values, np.nan)
    runs = Runs(inputs, x, Outputs(finite, outputs.names))
    kept = runs.source >= 0
    held_out = np.full(runs.y.shape, np.nan)
    held_out[runs.source[kept]] = runs.standardised(np.where(np.isnan(finite), np.nan, held_out_y)[kept])
    trained = Trained(predictor, held_out, np.ones(held_out.shape), runs.ok.sum(axis=0), "fitted by active learning")
    count = len(outputs.labels)
    fitted = Fitted(
        inputs=inputs,
        options={},
        names=outputs.labels,
        flat=count == 1,
        predictor=predictor,
        centre=np.zeros(count),
        scale=np.ones(count),
        error_scale=np.ones(count),
        **runs.all_points(),
        validation=validate(Kriging._kind, runs, trained),
    )
    return Kriging(inputs)._adopt(fitted.with_warnings())
