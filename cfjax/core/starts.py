"""Priors that are no fixed Gaussian: flat in some states, or the dynamics' own long run."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree, Scalar

from cfjax.backend.structure import depends_on, is_affine
from cfjax.core.data import Inputs, inputs_at, jumps_among
from cfjax.core.gaussian import Gaussian, Numbers
from cfjax.core.model import AbstractDynamics, AbstractTransition, Model
from cfjax.numerics.discretisation import LinearStep, exact_step, settled
from cfjax.numerics.linalg import as_factor, cholesky


def _places(states: Sequence[int], size: int) -> tuple[int, ...]:
    if any(isinstance(state, bool | np.bool_) or not -size <= state < size for state in states):
        raise ValueError(f"{list(states)} are not all places among {size} states. Count from 0.")
    return tuple(sorted({int(state) % size for state in states}))


class Diffuse(Gaussian):
    """A prior that knows nothing at all of some states. `KalmanFilter` treats it exactly.

    The likelihood is the limit, as their prior sd grows, of the usual one times that sd for each.
    Until the data have fixed them, their sds are enormous and their means arbitrary.

    de Jong, P. (1991). The diffuse Kalman filter. Annals of Statistics 19, 1073-1083.

    Args:
        mean: A vector of shape `(d,)`. Its entries for the diffuse states change no result.
        factor: As for `Gaussian`. Give the diffuse states any sd of about their noise's size.
        states: The places of the diffuse states, from 0. The default is all of them.
    """

    diffuse: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self, mean: Numbers, factor: Numbers = 1.0, states: Sequence[int] | None = None
    ) -> None:
        super().__init__(mean, factor)
        size = len(self.mean)
        self.diffuse = _places(range(size) if states is None else states, size)


class Stationary(Gaussian):
    """The prior to which linear dynamics settle, under the inputs at the start.

    It follows the dynamics as they are fitted. If they never settle, the result is
    `nonfinite_state`. Its own `mean` and `factor` only give the size and the dtype.

    Args:
        size: The number of states.
        diffuse: The places of any that are `Diffuse` instead, such as a trend's.
        dtype: The float type. The default is JAX's.
    """

    diffuse: tuple[int, ...] = eqx.field(static=True)

    def __init__(self, size: int, diffuse: Sequence[int] = (), dtype: type = float) -> None:
        super().__init__(jnp.zeros(size, dtype), jnp.ones(size, dtype))
        self.diffuse = _places(diffuse, size)


def diffuse_states(prior: Gaussian) -> tuple[int, ...]:
    return prior.diffuse if isinstance(prior, Diffuse | Stationary) else ()


def finite_start(model: Model, t: Scalar, inputs: Inputs) -> Gaussian:
    """The Gaussian at time `t`, apart from what is diffuse, and before any jump."""
    prior = model.prior
    if not isinstance(prior, Stationary):
        return Gaussian(prior.mean, prior.factor)
    moving = np.setdiff1d(np.arange(len(prior.mean)), prior.diffuse)
    mean, factor = prior.mean.astype(t.dtype), prior.factor.astype(t.dtype)
    with jax.default_matmul_precision("highest"):
        own, covariance = settled(_one_step(model.dynamics, t, mean, inputs_at(inputs, t), moving))
    factor = factor.at[np.ix_(moving, moving)].set(cholesky(covariance))
    return Gaussian(mean.at[moving].set(own), factor)


def starting_state(model: Model, t: Scalar, inputs: Inputs) -> Gaussian:
    """What a filter or a simulation begins from at time `t`."""
    if diffuse_states(model.prior):
        raise TypeError(
            "A diffuse start needs `filter`, `smooth` or `sample_paths`, with KalmanFilter and "
            "Gaussian noise. To go on online, filter the first rows and start from their `final`."
        )
    start = finite_start(model, t, inputs)
    mean = start.mean
    for jumps in jumps_among(inputs):
        if jumps.sizes.shape[-1] != len(mean):
            raise ValueError(
                f"The jumps have {jumps.sizes.shape[-1]} numbers each, and the state has "
                f"{len(mean)}. Give a size for each state, with zero for those that stay."
            )
        mean += jumps.total(jumps.times.astype(t.dtype) == t).astype(mean.dtype)
    return Gaussian(mean, start.factor)


def _one_step(
    dynamics: AbstractDynamics | AbstractTransition,
    t: Scalar,
    x: Array,
    u: PyTree,
    kept: np.ndarray,
) -> LinearStep:
    discrete = isinstance(dynamics, AbstractTransition)
    move, noise = (
        (dynamics.transition, dynamics.noise) if discrete else (dynamics.drift, dynamics.diffusion)
    )
    if not is_affine(lambda x: move(t, x, u), x) or depends_on(lambda x: noise(t, x, u), x):
        raise TypeError(
            "A stationary start needs linear dynamics, with noise that does not depend on the "
            "state. Give a Gaussian prior, and start well before the first observation."
        )
    slope = jax.jacfwd(move, 1)(t, x, u).astype(x.dtype)[np.ix_(kept, kept)]
    offset = move(t, x, u).astype(x.dtype)[kept]
    factor = as_factor(noise(t, x, u), len(x), "The dynamics' noise").astype(x.dtype)[kept]
    if discrete:
        return LinearStep(slope, offset, factor @ factor.T)
    return exact_step(slope, offset, factor, 1 / jax.lax.stop_gradient(jnp.sum(jnp.abs(slope))))
