"""Figures. Each function takes a result and optional axes, and returns the axes."""

from typing import TYPE_CHECKING

from surrel.base.lazy import lazy_exports

if TYPE_CHECKING:
    from surrel.plots._along import importance_along as importance_along
    from surrel.plots._along import moments_along as moments_along
    from surrel.plots._calibration import calibration_history as calibration_history
    from surrel.plots._calibration import informed as informed
    from surrel.plots._importance import importance as importance
    from surrel.plots._importance import morris_plane as morris_plane
    from surrel.plots._lifetime import beta_over_years as beta_over_years
    from surrel.plots._limit_state import limit_state as limit_state
    from surrel.plots._posterior import pairs as pairs
    from surrel.plots._posterior import prior_posterior as prior_posterior
    from surrel.plots._posterior import traces as traces
    from surrel.plots._readings import measured_predicted as measured_predicted
    from surrel.plots._readings import residuals as residuals
    from surrel.plots._reliability import convergence as convergence
    from surrel.plots._reliability import loss_curves as loss_curves
    from surrel.plots._reliability import uncertain_beta as uncertain_beta
    from surrel.plots._response import density as density
    from surrel.plots._response import exceedance as exceedance
    from surrel.plots._response import predicted_actual as predicted_actual

__all__, __getattr__, __dir__ = lazy_exports(__name__)
