"""Walking through time in steps that never straddle a change of input."""

import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Int, PyTree, Scalar

from cfjax.backend.loops import while_loop
from cfjax.core.data import Inputs, flatten_signals, jumps_among
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.numerics.solvers import ExponentialRK, RelaxingTerm

_Carry = TypeVar("_Carry")

# A span may exceed a whole number of steps by this share of one, so rounding adds no step.
_SLACK = 0.02
# States kept within an interval in reverse mode. Most intervals of a discrete model are one step.
_CHECKPOINTS, _DISCRETE_CHECKPOINTS = 48, 3


class Integrator(eqx.Module):
    """How continuous-time dynamics are integrated.

    Args:
        step: The longest step, in the model's unit of time. Steps also end at each observation and
            at each change of an input.
        solver: Any Diffrax ODE solver, explicit or implicit.
        controller: A Diffrax step-size controller, to integrate the drift adaptively within each
            step. Noise still enters once a step.
        max_steps: None takes as many steps as each interval needs. A number always runs that many,
            which makes gradients faster when the intervals are alike.

    Raises:
        ValueError: If the step is not positive.
        TypeError: If the solver is one for SDEs.
    """

    step: float = eqx.field(static=True, converter=float)
    solver: diffrax.AbstractSolver = eqx.field(default_factory=ExponentialRK)
    controller: diffrax.AbstractStepSizeController | None = None
    max_steps: int | None = eqx.field(default=None, static=True)

    def __check_init__(self) -> None:
        if not 0 < self.step < float("inf"):
            raise ValueError(f"The integration step must be positive and finite, not {self.step}.")
        terms = getattr(self.solver, "term_structure", None)
        if not (isinstance(terms, type) and issubclass(diffrax.ODETerm, terms)):
            raise TypeError(
                f"{type(self.solver).__name__} is not a solver for one ODE. The filter adds the "
                "noise itself, so give one such as `diffrax.Tsit5()`, or leave `solver` out."
            )

    @property
    def is_plain(self) -> bool:
        """Whether a step is nothing but arithmetic on the vector field."""
        return isinstance(self.solver, ExponentialRK) and self.controller is None

    @property
    def takes_stiff_steps(self) -> bool:
        """Whether the drift is solved stably however fast it is."""
        return self.controller is not None or isinstance(
            self.solver, diffrax.AbstractImplicitSolver
        )

    def flow(
        self,
        vector_field: Callable[[Scalar, _Carry], _Carry],
        y: _Carry,
        t0: Scalar,
        t1: Scalar,
        rates: PyTree = None,
    ) -> tuple[_Carry, Bool[Array, ""]]:
        """Solve an ODE over one step. Also says whether the solver succeeded."""

        def field(t: PyTree, y: _Carry, args: PyTree) -> _Carry:
            return vector_field(t, y)

        term = RelaxingTerm(field, rates)
        solver = _for_both_modes(self.solver)
        if self.controller is None:
            solver = _with_tolerances(solver, t0.dtype)
            # A fresh solver state, since a slope kept from the last step saw another input.
            fresh = solver.init(term, t0, t1, y, None)
            y, *_, result = solver.step(term, t0, t1, y, None, fresh, False)
        else:
            solution = diffrax.diffeqsolve(
                *(term, solver, t0, t1, None, y),
                stepsize_controller=self.controller,
                adjoint=diffrax.DirectAdjoint(),
                throw=False,
            )
            y, result = jax.tree.map(lambda saved: saved[0], solution.ys), solution.result
        return y, jnp.asarray(result == diffrax.RESULTS.successful)


def _for_both_modes(solver: diffrax.AbstractSolver) -> diffrax.AbstractSolver:
    """By default, Diffrax loops over a step's stages in a way that has only reverse mode."""
    if isinstance(solver, diffrax.AbstractRungeKutta) and solver.scan_kind is None:
        return eqx.tree_at(lambda s: s.scan_kind, solver, "bounded", is_leaf=lambda x: x is None)
    return solver


def _with_tolerances(solver: diffrax.AbstractSolver, dtype: DTypeLike) -> diffrax.AbstractSolver:
    """An implicit solver expects a controller to lend its root finder tolerances."""
    if not isinstance(solver, diffrax.AbstractImplicitSolver):
        return solver
    if isinstance(solver.root_finder.rtol, float) or eqx.is_array(solver.root_finder.rtol):
        return solver
    tolerance = float(jnp.finfo(dtype).eps) ** 0.5
    finder = optimistix.Newton(rtol=tolerance, atol=tolerance)
    return eqx.tree_at(lambda s: s.root_finder, solver, finder)


def required(integrator: Integrator | None) -> Integrator:
    if integrator is None:
        raise TypeError("A continuous-time model needs `integrator=Integrator(step=...)`.")
    return integrator


Jumped = Callable[[_Carry, Callable[[Array], Array]], _Carry]


def bare_states(states: PyTree, add: Callable[[Array], Array]) -> PyTree:
    return add(states)


class _Position(NamedTuple):
    time: Scalar
    pieces: list[Int[Array, ""]]
    stalled: Bool[Array, ""]
    carry: PyTree


def _added(size: Array, states: Array) -> Array:
    # Parameters that a filter has joined to the state come last, and do not jump.
    size = jnp.pad(size.astype(states.dtype), (0, states.shape[-1] - len(size)))
    return states + jnp.broadcast_to(size, states.shape)


def march(
    advance: Callable[[_Carry, Scalar, Scalar, PyTree], _Carry],
    carry: _Carry,
    t0: Scalar,
    t1: Scalar,
    inputs: Inputs,
    step: float = float("inf"),
    max_steps: int | None = None,
    whole_steps: bool = False,
    jumped: Jumped[_Carry] = bare_states,
) -> tuple[_Carry, RESULTS]:
    """Call `advance(carry, t, t_next, u)` from `t0` to `t1`, with `u` fixed over each call.

    With `whole_steps`, time is discrete: each step has length one and reads the input at its start.
    `jumped(carry, add)` applies `add` to each state in the carry, along its last axis.
    """
    signals, structure = flatten_signals(inputs)
    valid = jnp.isfinite(t0) & jnp.isfinite(t1) & (t1 >= t0)
    if whole_steps:
        valid &= t1 - t0 == jnp.round(t1 - t0)
    t1 = jnp.where(valid, t1, t0)

    def unfinished(at: _Position) -> Bool[Array, ""]:
        return (at.time < t1) & ~at.stalled

    def next_stop(at: _Position) -> tuple[Scalar, list[Int[Array, ""]], Bool[Array, ""]]:
        if whole_steps:
            time = jnp.minimum(at.time + 1, t1)
            return time, [signal.index(time) for signal in signals], time == at.time
        ends = [s.end_of_piece(i).astype(t1.dtype) for s, i in zip(signals, at.pieces, strict=True)]
        goal = t1
        for end in ends:
            goal = jnp.where(end < goal, jnp.maximum(end, at.time), goal)
        count = jnp.maximum(jnp.ceil(jax.lax.stop_gradient(goal - at.time) / step - _SLACK), 1)
        time = jnp.where(count == 1, goal, at.time + (goal - at.time) / count)
        pieces = [i + (end <= time).astype(i.dtype) for i, end in zip(at.pieces, ends, strict=True)]
        return time, pieces, (time == at.time) & (count > 1)

    def take_step(at: _Position) -> _Position:
        time, pieces, stalled = next_stop(at)
        held = [signal.piece(i) for signal, i in zip(signals, at.pieces, strict=True)]
        carry = advance(at.carry, at.time, time, jax.tree.unflatten(structure, held))
        for jumps in jumps_among(inputs):
            when = jumps.times.astype(time.dtype)
            carry = jumped(
                carry, functools.partial(_added, jumps.total((when > at.time) & (when <= time)))
            )
        return _Position(time, pieces, stalled, carry)

    def take_step_if_due(at: _Position, _: None) -> tuple[_Position, None]:
        due = unfinished(at)
        return jax.tree.map(lambda new, old: jnp.where(due, new, old), take_step(at), at), None

    start = _Position(t0, [signal.index(t0) for signal in signals], jnp.array(False), carry)
    if max_steps is None:
        room = _DISCRETE_CHECKPOINTS if whole_steps else _CHECKPOINTS
        end = while_loop(unfinished, take_step, start, room)
    else:
        end, _ = jax.lax.scan(jax.checkpoint(take_step_if_due), start, length=max_steps)
    result = require(valid, RESULTS.invalid_times)
    result = first_failure(result, require(~end.stalled, RESULTS.step_too_small))
    return end.carry, first_failure(result, require(end.time >= t1, RESULTS.max_steps_reached))
