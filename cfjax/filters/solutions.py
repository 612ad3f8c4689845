"""What the drivers give back."""

import equinox as eqx
from jaxtyping import Array, Bool, Float, Scalar

from cfjax.core.gaussian import Gaussian
from cfjax.core.learned import Learned
from cfjax.core.results import RESULTS
from cfjax.filters.shared.base import (
    FilterState,
)
from cfjax.filters.shared.conditioning import UpdateInfo


class Solution(eqx.Module):
    """A filtered series. The estimates, `info` and `learned` have a row for each time.

    Attributes:
        times: Those of the data, of shape `(n,)`.
        predicted: Each state given the observations before it.
        filtered: Each state given the observations up to it.
        info: Each observation's prediction, innovation and likelihood.
        final: The last state, from which `forecast` and `step` go on.
        learned: The parameters, for a filter that learns them.
        smoothed: Each state given all observations. Only `smooth` fills it in.
    """

    times: Float[Array, " n"]
    predicted: Gaussian
    filtered: Gaussian
    info: UpdateInfo
    final: FilterState
    learned: Learned | None = None
    smoothed: Gaussian | None = None

    @property
    def log_likelihood(self) -> Scalar:
        """The marginal log-likelihood of all observations; `-inf` after a failure."""
        return self.final.log_likelihood

    @property
    def result(self) -> RESULTS:
        return self.final.result

    @property
    def successful(self) -> Bool[Array, ""]:
        return self.result == RESULTS.successful


class Forecast(eqx.Module):
    """The distributions of states and of observations at future times.

    Attributes:
        times: The times asked for, of shape `(n,)`.
        states: A Gaussian with a row for each.
        observations: The same for what would be seen, with its noise.
        result: The first failure, or `RESULTS.successful`.
    """

    times: Float[Array, " n"]
    states: Gaussian
    observations: Gaussian
    result: RESULTS
