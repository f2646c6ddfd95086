"""Where an emulator must be accurate."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from surrel.base.checks import Array


class Focus(NamedTuple):
    """What the goals tell the emulator before it is fitted.

    Attributes
    ----------
    remoteness : callable
        Gives how far points lie beyond the region of interest, in normal space. Runs there hardly bear on the answer,
        and may fit worse.
    critical : mapping
        By output or reduction, values of it on which the answer turns, as far as they are known.
    adverse : numpy.ndarray
        A mask of the runs that must be fitted fairly well even there, such as failures.
    mispredicted : bool
        Whether the last emulator failed its test, so that kernels are fitted from scratch sooner.
    is_precise : bool
        Whether the last emulator was good enough, so that no other form of an output need be sought.
    """

    remoteness: Callable[[Array], Array]
    critical: Mapping[str, Array]
    adverse: Array
    mispredicted: bool
    is_precise: bool

    @classmethod
    def joined(cls, focuses: Sequence["Focus"]) -> "Focus":
        """Return the focus that serves several goals."""
        names = {name for focus in focuses for name in focus.critical}
        return cls(
            remoteness=lambda u: np.min([focus.remoteness(u) for focus in focuses], axis=0),
            critical={name: np.concatenate([focus.critical.get(name, []) for focus in focuses]) for name in names},
            adverse=np.any([focus.adverse for focus in focuses], axis=0),
            mispredicted=any(focus.mispredicted for focus in focuses),
            is_precise=all(focus.is_precise for focus in focuses),
        )
