"""Searches from one start, with checks that where they stop is a minimum and not a plateau."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

_Evaluate = Callable[[np.ndarray], tuple[float, np.ndarray]]
_PATIENCE = 5
_MOST_PROBED = 50
_PROBES = 1.0, 2.0, 4.0, 8.0, 16.0, 32.0
_WIDEST, _NARROWEST = 0.5, 0.02  # a simplex, in the unconstrained numbers


class Descent(NamedTuple):
    position: np.ndarray
    losses: list[float]
    converged: bool


def descend(
    evaluate: _Evaluate,
    position: np.ndarray,
    max_steps: int,
    tolerance: float,
    on_step: Callable[[float], None],
) -> Descent:
    """`evaluate` gives the loss and its gradient. If either is not finite, that is the end."""
    value, gradient = evaluate(position)
    if not _is_sound(value, gradient):
        return Descent(position, [np.inf], False)
    losses, known = [value], (position, value, gradient)
    on_step(value)

    def guarded(trial: np.ndarray) -> tuple[float, np.ndarray]:
        nonlocal known
        at, best, slope = known
        if np.array_equal(trial, at):
            return best, slope
        value, gradient = evaluate(trial)
        promised = abs(float(slope @ (trial - at)))
        if not _is_sound(value, gradient) or value - best > 100 * promised + 1:
            # A wall of a height from which the line search backs off by a sensible share.
            return best + 2 * promised + tolerance, -5 * slope
        if value < best:
            known = trial.copy(), value, gradient
        return value, gradient

    def after_step(intermediate_result: OptimizeResult) -> None:
        losses.append(known[1])
        on_step(known[1])
        if len(losses) - began > _PATIENCE and losses[-1 - _PATIENCE] - losses[-1] < tolerance:
            raise StopIteration

    while len(losses) < max_steps:
        began, before = len(losses), known[1]
        options = {"maxiter": max_steps - began, "ftol": 0, "gtol": 1e-4 * tolerance, "maxcor": 20}
        minimize(
            guarded, known[0], jac=True, method="L-BFGS-B", callback=after_step, options=options
        )
        if len(losses) >= max_steps:
            break
        stalled = len(losses) - began <= _PATIENCE and before - known[1] >= tolerance
        better = _beyond_plateau(evaluate, *known, tolerance)
        known = better or known
        losses.append(known[1])
        on_step(known[1])
        if better is None and not stalled:
            return Descent(known[0], losses, True)
    losses[-1] = known[1]
    return Descent(known[0], losses, False)


def descend_by_simplex(
    loss: Callable[[np.ndarray], float],
    position: np.ndarray,
    max_steps: int,
    tolerance: float,
    on_step: Callable[[float], None],
) -> Descent:
    """Nelder and Mead's search. Noise can trap a simplex, so it restarts while that gains."""
    losses, reach = [loss(position)], _WIDEST
    if not np.isfinite(losses[0]):
        return Descent(position, [np.inf], False)
    on_step(losses[0])

    def after_step(intermediate_result: OptimizeResult) -> None:
        losses.append(float(intermediate_result.fun))
        on_step(losses[-1])

    def guarded(trial: np.ndarray) -> float:
        value = loss(trial)
        return value if np.isfinite(value) else np.inf

    while len(losses) < max_steps:
        before = losses[-1]
        corners = np.vstack([position, position + reach * np.eye(len(position))])
        options = {"initial_simplex": corners, "xatol": _NARROWEST, "fatol": np.inf}
        options |= {"maxiter": max_steps - len(losses) + 1, "adaptive": len(position) > 2}
        found = minimize(
            guarded, position, method="Nelder-Mead", callback=after_step, options=options
        )
        position, losses[-1], reach = found.x, float(found.fun), -reach
        if not found.success:
            break
        if before - losses[-1] < tolerance and reach > 0:  # both sides have been tried
            return Descent(position, losses, True)
    return Descent(position, losses, False)


def _is_sound(value: float, gradient: np.ndarray) -> bool:
    return bool(np.isfinite(value) and np.isfinite(gradient).all())


def _beyond_plateau(
    evaluate: _Evaluate, position: np.ndarray, value: float, gradient: np.ndarray, tolerance: float
) -> tuple[np.ndarray, float, np.ndarray] | None:
    """A lower point far along one axis. An sd that is near zero has no slope in its logarithm."""
    for axis in np.argsort(np.abs(gradient))[:_MOST_PROBED]:
        for sign in (-1, 1) if gradient[axis] == 0 else (-np.sign(gradient[axis]),):
            for reach in _PROBES:
                trial = position.copy()
                trial[axis] += sign * reach
                found, slope = evaluate(trial)
                if not _is_sound(found, slope) or found > value + tolerance:
                    break
                if found < value - tolerance:
                    return trial, found, slope
    return None
