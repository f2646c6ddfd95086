"""How likely failure is. Failure is g ≤ 0, and every method is ``method(model, inputs, *, options)``."""

from typing import TYPE_CHECKING

from surrel.base.lazy import lazy_exports

if TYPE_CHECKING:
    from surrel.reliability._assess.assess import assess as assess
    from surrel.reliability._assess.result import Assessment as Assessment
    from surrel.reliability._assess.result import Assessments as Assessments
    from surrel.reliability._epistemic.double_loop import double_loop as double_loop
    from surrel.reliability._epistemic.fuzzy_beta import fuzzy_beta as fuzzy_beta
    from surrel.reliability._epistemic.results import DoubleLoopResult as DoubleLoopResult
    from surrel.reliability._epistemic.results import FuzzyBetaResult as FuzzyBetaResult
    from surrel.reliability._epistemic.results import UncertainBetaResult as UncertainBetaResult
    from surrel.reliability._epistemic.uncertain_beta import uncertain_beta as uncertain_beta
    from surrel.reliability._form.check_form import FormCheck as FormCheck
    from surrel.reliability._form.check_form import check_form as check_form
    from surrel.reliability._form.closed_bounds import ClosedBoundsResult as ClosedBoundsResult
    from surrel.reliability._form.closed_bounds import closed_bounds as closed_bounds
    from surrel.reliability._form.response_surface import ResponseSurfaceResult as ResponseSurfaceResult
    from surrel.reliability._form.response_surface import response_surface as response_surface
    from surrel.reliability._form.sorm import SormResult as SormResult
    from surrel.reliability._form.sorm import sorm as sorm
    from surrel.reliability._form.systems import SystemResult as SystemResult
    from surrel.reliability._form.systems import system as system
    from surrel.reliability._moments.cubature import CubatureResult as CubatureResult
    from surrel.reliability._moments.cubature import cubature as cubature
    from surrel.reliability._moments.density import MaxEntDistribution as MaxEntDistribution
    from surrel.reliability._moments.maxent import maxent as maxent
    from surrel.reliability._moments.mdrm import MDRMResult as MDRMResult
    from surrel.reliability._moments.mdrm import mdrm as mdrm
    from surrel.reliability._simulation.cross_entropy import CrossEntropyResult as CrossEntropyResult
    from surrel.reliability._simulation.cross_entropy import cross_entropy as cross_entropy
    from surrel.reliability._simulation.importance_sampling import ImportanceSamplingResult as ImportanceSamplingResult
    from surrel.reliability._simulation.importance_sampling import importance_sampling as importance_sampling
    from surrel.reliability._simulation.monte_carlo import MonteCarloResult as MonteCarloResult
    from surrel.reliability._simulation.monte_carlo import monte_carlo as monte_carlo
    from surrel.reliability._simulation.pf_curve import CurveResult as CurveResult
    from surrel.reliability._simulation.pf_curve import pf_curve as pf_curve
    from surrel.reliability._simulation.subset_simulation import SubsetResult as SubsetResult
    from surrel.reliability._simulation.subset_simulation import subset_simulation as subset_simulation
    from surrel.reliability.first_order import FormResult as FormResult
    from surrel.reliability.first_order import form as form
    from surrel.reliability.results import ReliabilityResult as ReliabilityResult
    from surrel.reliability.results import SamplingResult as SamplingResult

__all__, __getattr__, __dir__ = lazy_exports(__name__)
