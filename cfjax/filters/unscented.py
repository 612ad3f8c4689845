"""The square-root unscented filter (Julier and Uhlmann 2004), in discrete or continuous time."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PyTree, Scalar

from cfjax.core.data import Inputs, inputs_at
from cfjax.core.gaussian import Gaussian
from cfjax.core.model import AbstractDynamics, AbstractTransition, Model, as_state
from cfjax.core.results import RESULTS
from cfjax.filters.cubature import propagate_discrete
from cfjax.filters.shared.base import AbstractGaussianFilter, FilterState
from cfjax.filters.shared.conditioning import Linearisation, UpdateInfo
from cfjax.filters.shared.coupling import Coupled
from cfjax.filters.shared.sigma_points import Residual, SigmaPoints
from cfjax.numerics.flows import cloud_moments, flow_state, follow_flow, step_noise
from cfjax.numerics.integration import Integrator, march, required
from cfjax.numerics.linalg import as_factor, safe_root


class _Flowing(NamedTuple):
    drawn: Coupled  # what the points were drawn from
    points: Float[Array, "n d"]
    owed: Float[Array, "d k"]  # the second half of the last step's noise

    def moments(self) -> tuple[Array, Array]:
        return cloud_moments(self.points)


class UnscentedFilter(AbstractGaussianFilter):
    """For nonlinear models, in discrete or continuous time.

    Its points lie `alpha sqrt(d + kappa)` sds from the mean. Noise that depends on the state is
    read at the mean.

    Julier, S. J. and Uhlmann, J. K. (2004). Unscented filtering and nonlinear estimation.
    Proceedings of the IEEE 92, 401-422.

    Args:
        integrator: For a continuous-time model. Points are drawn afresh at each of its steps, and
            half of the step's noise enters at each end.
        alpha: The spread of the points.
        beta: The weight on curvature. 2 suits a Gaussian.
        kappa: A further spread.
        lower: A bound for all states or one for each, such as 0 for amounts. Points are raised to
            it before they enter the dynamics, and so is the mean after an update.
        lumped_noise: `(shortest, longest)` makes each interval one step. The points travel all of
            it, and then the noise of its length, held within those limits, is added. That is not
            exact even for a linear model, but it follows a chaotic one far better.

    Raises:
        ValueError: If `alpha^2 kappa + d beta` is negative, since a variance then could be.
    """

    integrator: Integrator | None = None
    alpha: float = eqx.field(default=1.0, static=True, converter=float)
    beta: float = eqx.field(default=2.0, static=True, converter=float)
    kappa: float = eqx.field(default=0.0, static=True, converter=float)
    lower: ArrayLike | Sequence[float] | None = eqx.field(default=None, kw_only=True)
    lumped_noise: tuple[float, float] | None = eqx.field(default=None, static=True, kw_only=True)

    def __check_init__(self) -> None:
        SigmaPoints(self.alpha, self.beta, self.kappa)
        if not isinstance(self.integrator, Integrator | None):
            raise TypeError("The first argument is the `integrator`. Give alpha by name.")
        if self.lumped_noise is not None and not 0 <= self.lumped_noise[0] <= self.lumped_noise[1]:
            raise ValueError(
                f"`lumped_noise` is a shortest and a longest time, not {self.lumped_noise}."
            )

    @property
    def rule(self) -> SigmaPoints:
        return SigmaPoints(self.alpha, self.beta, self.kappa)

    def bounded(self, x: Float[Array, " d"]) -> Float[Array, " d"]:
        if self.lower is None:
            return x
        lower = jnp.asarray(self.lower, x.dtype)
        if lower.shape not in ((), x.shape):
            raise ValueError(f"`lower` has shape {lower.shape}. Give one bound, or {len(x)}.")
        return jnp.where(x < lower, lower, x)

    def propagate(
        self,
        model: Model,
        estimate: Gaussian,
        t0: Scalar,
        t1: Scalar,
        inputs: Inputs,
        coupled: bool,
    ) -> tuple[Coupled, RESULTS]:
        dynamics, start = model.dynamics, Coupled.at(estimate, coupled)
        if isinstance(dynamics, AbstractTransition):
            return propagate_discrete(self._bounded_transform, dynamics, start, t0, t1, inputs)
        propagate = self._by_steps if self.lumped_noise is None else self._in_one_step
        end, result = propagate(dynamics, start, t0, t1, inputs)
        # Padding repeats a time, and must change nothing.
        return jax.tree.map(lambda new, old: jnp.where(t1 == t0, old, new), end, start), result

    def linearise(self, model: Model, estimate: Gaussian, t: Scalar, u: PyTree) -> Linearisation:
        return self.rule.observe(model, estimate, t, u)

    @eqx.filter_jit
    def _update(
        self, model: Model, state: FilterState, value: Float[Array, " p"], inputs: Inputs
    ) -> tuple[FilterState, UpdateInfo]:
        state, info = super()._update(model, state, value, inputs)
        mean = state.estimate.mean
        mean = jnp.where(jnp.isnan(value).all(), mean, self.bounded(mean))
        return dataclasses.replace(state, estimate=Gaussian(mean, state.estimate.factor)), info

    def travel(
        self,
        dynamics_of: Callable[[PyTree], Any],
        labels: PyTree,
        points: Float[Array, "n d"],
        t0: Scalar,
        t1: Scalar,
        inputs: Inputs,
    ) -> tuple[Float[Array, "n d"], RESULTS]:
        """Carry each point to `t1` without noise, under `dynamics_of` its own row of `labels`."""
        central = dynamics_of(jax.tree.map(lambda rows: rows[0], labels))
        points = jax.vmap(self.bounded)(points)
        if isinstance(central, AbstractTransition):

            def jump(points: Array, t: Scalar, _: Scalar, u: PyTree) -> Array:
                def move(label: PyTree, x: Array) -> Array:
                    return as_state(dynamics_of(label).transition(t, x, u), x, "transition")

                return jax.vmap(move)(labels, points)

            return march(jump, points, t0, t1, inputs, whole_steps=True)
        integrator = required(self.integrator)

        def advance(points: Array, t: Scalar, t_next: Scalar, u: PyTree) -> tuple[Array, Array]:
            points, solved = jax.vmap(
                lambda label, x: flow_state(dynamics_of(label), integrator, x, t, t_next, u)
            )(labels, points)
            return points, solved.all()

        return follow_flow(central, integrator, advance, cloud_moments, points, (t0, t1), inputs)

    def _bounded_transform(
        self, function: Callable[[Array], Array], estimate: Gaussian, residual: Residual
    ) -> Linearisation:
        return self.rule.transform(lambda x: function(self.bounded(x)), estimate, residual)

    def _in_one_step(
        self, dynamics: AbstractDynamics, start: Coupled, t0: Scalar, t1: Scalar, inputs: Inputs
    ) -> tuple[Coupled, RESULTS]:
        assert self.lumped_noise is not None
        points = self.rule.points(start.estimate)
        points, result = self.travel(lambda _: dynamics, None, points, t0, t1, inputs)
        span = jnp.clip(t1 - t0, *self.lumped_noise)
        noise = _diffusion(dynamics, t0, start.estimate.mean, inputs_at(inputs, t0))
        return start.moved(self.rule.linearisation(points), noise * safe_root(span)), result

    def _by_steps(
        self, dynamics: AbstractDynamics, start: Coupled, t0: Scalar, t1: Scalar, inputs: Inputs
    ) -> tuple[Coupled, RESULTS]:
        rule, integrator = self.rule, required(self.integrator)

        def noises(x: Array, t: Scalar, t_next: Scalar, u: PyTree) -> list[Array]:
            both = step_noise(dynamics, integrator, x, t, t_next, u)
            return [as_factor(noise, len(x), "`diffusion`") for noise in both]

        def advance(now: _Flowing, t: Scalar, t_next: Scalar, u: PyTree) -> tuple[_Flowing, Array]:
            moved = rule.linearisation(now.points)
            before, after = noises(moved.mean, t, t_next, u)
            drawn = now.drawn.moved(moved, jnp.concatenate([now.owed, before], axis=1))
            points, solved = jax.vmap(
                lambda x: flow_state(dynamics, integrator, self.bounded(x), t, t_next, u)
            )(rule.points(drawn.estimate))
            return _Flowing(drawn, points, after), solved.all()

        _, owed = jax.eval_shape(noises, start.estimate.mean, t0, t1, inputs_at(inputs, t0))
        first = _Flowing(start, rule.points(start.estimate), jnp.zeros_like(owed))
        end, result = follow_flow(
            dynamics,
            integrator,
            advance,
            _Flowing.moments,
            first,
            (t0, t1),
            inputs,
            jumped=lambda now, add: now._replace(points=add(now.points)),
        )
        return end.drawn.moved(rule.linearisation(end.points), end.owed), result


def _diffusion(
    dynamics: AbstractDynamics, t: Scalar, x: Float[Array, " d"], u: PyTree
) -> Float[Array, "d k"]:
    return as_factor(dynamics.diffusion(t, x, u), len(x), "`diffusion`").astype(x.dtype)
