"""What measurements say about the inputs. Every method is ``method(model, inputs, measurements, *, options)``."""

from typing import TYPE_CHECKING

from surrel.base.lazy import lazy_exports

if TYPE_CHECKING:
    from surrel.inference._calibrate.calibrate import calibrate as calibrate
    from surrel.inference._calibrate.result import Calibration as Calibration
    from surrel.inference._filters.ensemble_kalman import EnsembleKalmanResult as EnsembleKalmanResult
    from surrel.inference._filters.ensemble_kalman import ensemble_kalman as ensemble_kalman
    from surrel.inference._filters.kalman import KalmanResult as KalmanResult
    from surrel.inference._filters.kalman import kalman as kalman
    from surrel.inference._filters.nl_mmse import NlMmseResult as NlMmseResult
    from surrel.inference._filters.nl_mmse import nl_mmse as nl_mmse
    from surrel.inference._filters.pce_kalman import PceKalmanResult as PceKalmanResult
    from surrel.inference._filters.pce_kalman import pce_kalman as pce_kalman
    from surrel.inference._likelihood.measurements import Measurements as Measurements
    from surrel.inference._posterior import Posterior as Posterior
    from surrel.inference._posterior import Prediction as Prediction
    from surrel.inference._posterior import SampledPosterior as SampledPosterior
    from surrel.inference._readings_fit import ReadingsFit as ReadingsFit
    from surrel.inference._samplers.mcmc import McmcResult as McmcResult
    from surrel.inference._samplers.mcmc import mcmc as mcmc
    from surrel.inference._samplers.smc import SmcResult as SmcResult
    from surrel.inference._samplers.smc import smc as smc
    from surrel.inference._updated.updated_reliability import UpdatedReliabilityResult as UpdatedReliabilityResult
    from surrel.inference._updated.updated_reliability import updated_reliability as updated_reliability

__all__, __getattr__, __dir__ = lazy_exports(__name__)
