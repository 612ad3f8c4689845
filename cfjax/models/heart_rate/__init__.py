"""The time of the daily heart-rate minimum (Bowman et al. 2021), by sampling or by quadrature."""

from cfjax.models.heart_rate.exact import exact_posterior
from cfjax.models.heart_rate.sampled import Diagnostics, sample_posterior
from cfjax.models.heart_rate.window import HeartRatePrior, HeartRateWindow, PhasePosterior

__all__ = [
    "Diagnostics",
    "HeartRatePrior",
    "HeartRateWindow",
    "PhasePosterior",
    "exact_posterior",
    "sample_posterior",
]
