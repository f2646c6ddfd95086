"""Which inputs drive a response. Every method is ``method(model, inputs, *, options)``."""

from typing import TYPE_CHECKING

from surrel.base.lazy import lazy_exports

if TYPE_CHECKING:
    from surrel.sensitivity._morris import MorrisResult as MorrisResult
    from surrel.sensitivity._morris import morris as morris
    from surrel.sensitivity._rank import RankCorrelationResult as RankCorrelationResult
    from surrel.sensitivity._rank import rank_correlation as rank_correlation
    from surrel.sensitivity._shapley import ShapleyResult as ShapleyResult
    from surrel.sensitivity._shapley import shapley as shapley
    from surrel.sensitivity._sobol import SobolResult as SobolResult
    from surrel.sensitivity._sobol import sobol as sobol
    from surrel.sensitivity._variation import CoVSensitivityResult as CoVSensitivityResult
    from surrel.sensitivity._variation import cov_sensitivity as cov_sensitivity

__all__, __getattr__, __dir__ = lazy_exports(__name__)
