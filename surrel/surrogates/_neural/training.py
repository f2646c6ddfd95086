"""Training many small networks of one shape at once. Only this module imports torch."""

from itertools import pairwise

import numpy as np
import torch

from surrel.base.checks import Array
from surrel.base.progress import Progress
from surrel.surrogates._neural.lbfgs import minimise
from surrel.surrogates._neural.networks import LINEAR_DECAY, Stack

_BLOCK_VALUES = 250_000  # of the hidden layers at once, so that they stay in the processor's cache
_LEAST_BLOCK = 64  # runs
#: The first weights' standard deviation times the root of a layer's inputs. The networks start nearly flat.
_HIDDEN_GAIN = 0.7
_LAST_GAIN = 0.1


class _NetworkBatch(torch.nn.Module):
    """Networks of one shape, with a row of `weights` for each. A row holds the layers of a `Stack`, flattened."""

    def __init__(self, count: int, k: int, hidden: tuple[int, ...], m: int, rng: np.random.Generator) -> None:
        super().__init__()
        self.shapes = [(k + 1, m), *((a + 1, b) for a, b in pairwise((k, *hidden, m)))]
        gains = [0.0, *(_HIDDEN_GAIN for _ in hidden), _LAST_GAIN]
        start = [rng.normal(0, g / np.sqrt(a), (count, a * b)) for g, (a, b) in zip(gains, self.shapes, strict=True)]
        self.weights = torch.nn.Parameter(_tensor(np.hstack(start)))

    def layers(self) -> list[torch.Tensor]:
        parts = self.weights.split([a * b for a, b in self.shapes], dim=1)
        return [part.unflatten(1, shape) for part, shape in zip(parts, self.shapes, strict=True)]

    def decay_shares(self) -> Array:
        """Return the share of the weight penalty that each entry of a row bears."""
        shares = [np.full(shape, LINEAR_DECAY) for shape in self.shapes]
        for layer in shares[1:]:
            layer[1:] = 1.0
        return np.concatenate([layer.ravel() for layer in shares])

    def forward(self, z: torch.Tensor) -> torch.Tensor:
        """Map (1 + k, n) points, whose first row is 1, to (networks, m, n) outputs. The runs last is the fastest."""
        linear, first, *others = self.layers()
        z = z.expand(len(linear), -1, -1)
        values = torch.bmm(first.mT, z)
        for layer in others:
            bias, weights = layer.mT.split([1, values.shape[1]], dim=2)
            values = torch.baddbmm(bias, weights, values.tanh_())
        return torch.baddbmm(values, linear.mT, z)


def _tensor(values: Array) -> torch.Tensor:
    return torch.tensor(np.ascontiguousarray(values), dtype=torch.float32, device="cpu")


@torch.inference_mode(False)  # whatever the caller has set
@torch.enable_grad()
@torch.autocast("cpu", enabled=False)
def train(
    z: Array,
    y: Array,
    used: Array,
    decay: Array,
    hidden: tuple[int, ...],
    steps: int,
    rng: np.random.Generator,
    bar: Progress,
) -> Stack:
    """Fit one network for each row of `used`, a mask of the runs, and each entry of `decay`, its weight penalty.

    `z` is (n, k), and `y` is (n, m) with NaN for a failed run. torch draws no random numbers here.
    """
    n, k = z.shape
    networks = _NetworkBatch(len(used), k, hidden, y.shape[1], rng)
    weights = networks.weights.detach().numpy()  # the same memory
    penalty = np.outer(decay, networks.decay_shares()).astype(weights.dtype)
    data = np.c_[np.ones(n), z].T, np.nan_to_num(y.T), used[:, None, :] & ~np.isnan(y.T)
    length = max(_BLOCK_VALUES // (len(used) * sum(hidden)), _LEAST_BLOCK)
    batches = [[_tensor(array[..., start : start + length]) for array in data] for start in range(0, n, length)]

    def objective(trial: Array) -> tuple[Array, Array]:
        """Return half of each network's squared errors and penalised squared weights, and the gradient of that."""
        weights[:] = trial
        gradient = penalty * trial
        squares = np.vecdot(gradient, trial)
        for points, targets, mask in batches:
            errors = (networks(points) - targets) * mask
            misfit = (errors * errors).sum((1, 2))
            gradient += torch.autograd.grad(misfit.sum(), networks.weights)[0].numpy() / 2
            squares += misfit.detach().numpy()
        return squares[:, None] / 2, gradient

    weights[:] = minimise(objective, weights.copy(), steps, bar)
    return [layer.detach().numpy().astype(float) for layer in networks.layers()]
