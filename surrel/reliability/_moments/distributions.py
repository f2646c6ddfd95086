"""The distributions of M-DRM's outputs, each fitted when it is looked up."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from surrel.reliability._moments.response import CutResponse


class LazyDistributions(Mapping[str, Any]):
    """The distributions of many outputs, of which some, such as the start of a curve, may have none."""

    def __init__(self, responses: dict[str, CutResponse]) -> None:
        self._responses = responses

    def __getitem__(self, name: str) -> Any:
        response = self._responses[name]
        fit = response.distribution
        if response.tail_warning:
            warnings.warn(response.tail_warning, stacklevel=2)
        return fit

    def __contains__(self, name: object) -> bool:
        return name in self._responses

    def __iter__(self) -> Iterator[str]:
        return iter(self._responses)

    def __len__(self) -> int:
        return len(self._responses)
