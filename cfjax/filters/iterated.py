"""The iterated posterior linearisation smoother (Garcia-Fernandez, Svensson and Sarkka 2017).

Each pass fits an affine model, with the error of the fit as extra noise, to every interval and
observation under the last pass's smoothed states, and then smooths that model exactly.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree, Scalar

from cfjax.core.data import Data, Signal, inputs_at, inputs_by_row, one_piece_each
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractObservation, AbstractTransition, Model
from cfjax.core.noise import AbstractNonGaussianObservation
from cfjax.core.results import RESULTS, first_failure
from cfjax.core.starts import starting_state
from cfjax.filters.drivers import smooth
from cfjax.filters.kalman import KalmanFilter
from cfjax.filters.shared.base import AbstractGaussianFilter, record_result
from cfjax.filters.shared.containment import contain_failure
from cfjax.filters.solutions import Solution
from cfjax.numerics.linalg import as_factor, solve_factor, triangularise


class _Affine(NamedTuple):
    """`value + slope @ (x - centre) + noise @ standard normal`."""

    centre: Float[Array, " d"]
    value: Float[Array, " p"]
    slope: Float[Array, "p d"]
    noise: Float[Array, "p k"]

    def at(self, x: Float[Array, " d"]) -> Float[Array, " p"]:
        return self.value + self.slope @ (x - self.centre)


class _Fits(NamedTuple):
    onward: _Affine  # from this time to the next
    seen: _Affine


class _FittedTransition(AbstractTransition):
    def transition(self, t: Scalar, x: Float[Array, " d"], u: _Fits) -> Float[Array, " d"]:
        return u.onward.at(x)

    def noise(self, t: Scalar, x: Float[Array, " d"], u: _Fits) -> Float[Array, "d k"]:
        return u.onward.noise


class _FittedObservation(AbstractObservation):
    original: AbstractObservation

    def mean(self, t: Scalar, x: Float[Array, " d"], u: _Fits) -> Float[Array, " p"]:
        return u.seen.at(x)

    def noise(self, t: Scalar, x: Float[Array, " d"], u: _Fits) -> Float[Array, "p k"]:
        return u.seen.noise

    def residual(self, y: Float[Array, " p"], y_hat: Float[Array, " p"]) -> Float[Array, " p"]:
        return self.original.residual(y, y_hat)


@eqx.filter_jit
def iterated_smooth(
    method: AbstractGaussianFilter,
    model: Model,
    data: Data,
    iterations: int = 5,
    *,
    damping: float = 0.0,
) -> Solution:
    """Smooth one series, linearising about the smoothed states instead of the predicted ones.

    Garcia-Fernandez, A. F., Svensson, L. and Sarkka, S. (2017). Iterated posterior linearization
    smoother. IEEE Transactions on Automatic Control 62, 2056-2063.

    Args:
        method: The filter.
        model: The model.
        data: One series of `n` times.
        iterations: The number of passes, of which the first is `smooth`. They need not converge.
        damping: A share in [0, 1) to keep of what the last pass linearised about. It calms passes
            that swing.

    Returns:
        The last pass's solution, whose `filtered` and `info` have therefore seen the future.
    """
    if not isinstance(iterations, int) or iterations < 1:
        raise ValueError(f"`iterations` must be a whole number from 1 up, not {iterations}.")
    if not 0 <= damping < 1:
        raise ValueError(f"`damping` must be at least 0 and below 1, not {damping}.")
    if iterations == 1:
        return smooth(method, model, data)
    if isinstance(model.observation, AbstractNonGaussianObservation):
        raise TypeError("`iterated_smooth` needs Gaussian noise. Use `smooth` for a noise law.")

    # The first interval is linearised about the smoothed state at the start, so that gets a row.
    times = jnp.concatenate([data.start[None].astype(data.times.dtype), data.times])
    values = jnp.concatenate([jnp.full_like(data.values[:1], jnp.nan), data.values])
    padded = Data(times, values, data.inputs, data.start)
    return contain_failure(_iterate, method, model, padded, iterations, damping)


def _iterate(
    method: AbstractGaussianFilter, model: Model, data: Data, iterations: int, damping: float
) -> Solution:
    def again(carry: tuple[Solution, Gaussian], _: None) -> tuple[tuple[Solution, Gaussian], None]:
        last, about = carry
        solution = _smooth_about(method, model, data, about, last)
        about = jax.vmap(_blend, (0, 0, None))(_where_to_fit(solution), about, damping)
        return (solution, about), None

    with jax.default_matmul_precision("highest"):
        first = smooth(method, model, data)
        (last, _), _ = jax.lax.scan(again, (first, _where_to_fit(first)), length=iterations - 1)
    rows = jax.tree.map(lambda leaf: leaf[1:], dataclasses.replace(last, final=None))
    return dataclasses.replace(rows, final=last.final)


def _blend(new: Gaussian, old: Gaussian, share: float) -> Gaussian:
    """`new`, moved a `share` of the way to `old` in mean and in covariance."""
    wide = jnp.concatenate([(1 - share) ** 0.5 * new.factor, share**0.5 * old.factor], axis=1)
    return Gaussian(new.mean + share * (old.mean - new.mean), triangularise(wide))


def _where_to_fit(solution: Solution) -> Gaussian:
    """The smoothed states, a hair wider: no slope shows along what an exact observation fixed."""
    assert solution.smoothed is not None
    smoothed = solution.smoothed
    hair = float(jnp.finfo(smoothed.mean.dtype).eps) ** (1 / 3) * solution.predicted.factor
    wide = jnp.concatenate([smoothed.factor, hair], axis=-1)
    return Gaussian(smoothed.mean, jax.vmap(triangularise)(wide))


def _smooth_about(
    method: AbstractGaussianFilter, model: Model, data: Data, about: Gaussian, last: Solution
) -> Solution:
    dtype = about.mean.dtype
    times, identity = data.times.astype(dtype), jnp.eye(about.mean.shape[1], dtype=dtype)

    def fit(result: RESULTS, row: tuple[Gaussian, Scalar, Scalar, PyTree]) -> tuple[RESULTS, _Fits]:
        here, t, t_next, own = row
        whiten, u = (
            solve_factor(here.factor, identity),
            inputs_at(one_piece_each(data.inputs, own), t),
        )
        (end, coupling), moved = method.propagate(model, here, t, t_next, data.inputs, True)
        assert coupling is not None
        carried, fresh = jnp.split(end.factor @ coupling, 2, axis=1)
        onward = _Affine(here.mean, end.mean, carried @ whiten, fresh)
        joint = method.linearise(model, here, t, u)
        explained, bent = joint.split(joint.value_spread)
        stated = as_factor(model.observation.noise(t, here.mean, u), len(bent), "Observation noise")
        noise = jnp.concatenate([stated.astype(dtype), bent], axis=1)
        seen = _Affine(here.mean, joint.mean, explained @ whiten, noise)
        return first_failure(result, moved), _Fits(onward, seen)

    rows = about, times, jnp.concatenate([times[1:], times[-1:]]), inputs_by_row(data.inputs, times)
    result, fits = jax.lax.scan(jax.checkpoint(fit), last.result, rows)
    steps = jnp.arange(len(times), dtype=dtype)
    fitted = Model(
        _FittedTransition(),
        _FittedObservation(model.observation),
        starting_state(model, times[0], data.inputs),
    )
    solution = smooth(KalmanFilter(), fitted, Data(steps, data.values, Signal(steps, fits)))
    final = dataclasses.replace(
        solution.final, time=times[-1], result=first_failure(result, solution.result)
    )
    return dataclasses.replace(solution, times=data.times, final=record_result(final, result))
