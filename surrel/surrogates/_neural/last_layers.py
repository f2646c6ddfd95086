"""Giving networks that were trained on the components of a curve an output for each of its points."""

import numpy as np

from surrel.base.checks import Array
from surrel.surrogates._neural.networks import LINEAR_DECAY, Stack, hidden_values
from surrel.surrogates._runs import patterns


def with_outputs(stack: Stack, z: Array, y: Array, used: Array, decay: float) -> Stack:
    """Fit the linear path and the last layer of each network to (n, m) outputs, on its row of the mask `used`.

    With the hidden layers fixed, the loss of the training is that of a ridge regression, which has a closed form.
    """
    hidden = hidden_values(stack, z)
    count, n, width = hidden.shape
    linear = np.c_[np.ones(n), z]
    features = np.concatenate([np.broadcast_to(linear, (count, *linear.shape)), hidden], axis=2)
    penalty = decay * np.diag(np.r_[np.full(linear.shape[1], LINEAR_DECAY), np.ones(width)])
    weights = np.empty((count, len(penalty), y.shape[1]))
    for rows, outputs in patterns(~np.isnan(y)):
        seen = (features * used[:, :, None])[:, rows]
        weights[:, :, outputs] = np.linalg.solve(seen.mT @ seen + penalty, seen.mT @ y[np.ix_(rows, outputs)])
    linear_path, last = np.split(weights, [linear.shape[1]], axis=1)
    return [linear_path, *stack[1:-1], np.concatenate([np.zeros_like(last[:, :1]), last], axis=1)]
