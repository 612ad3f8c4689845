"""The filter's discrete algebraic Riccati equation, by doubling (Anderson 1978)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from cfjax.core.gaussian import as_float
from cfjax.core.results import RESULTS, require

_Square = Float[Array, "d d"]
_Count = int | Int[Array, ""]
_Try = tuple[_Count, _Square, Bool[Array, ""]]
_Round = tuple[_Count, _Square, _Square, _Square]


class RiccatiSolution(NamedTuple):
    """The steady covariance `P` of the prediction, and the predictor's gain. NaN on failure."""

    covariance: _Square
    gain: Float[Array, "d p"]
    result: RESULTS


class _Problem(NamedTuple):
    a: _Square
    c: Float[Array, "p d"]
    q: _Square
    r: Float[Array, "p p"]

    def innovation(self, p: _Square) -> Float[Array, "p p"]:
        return self.c @ p @ self.c.T + self.r

    def gain(self, p: _Square) -> Float[Array, "d p"]:
        return jnp.linalg.solve(self.innovation(p), self.c @ p @ self.a.T).T

    def advance(self, p: _Square, gain: Float[Array, "d p"]) -> _Square:
        loop = self.a - gain @ self.c
        return _symmetric(loop @ p @ loop.T + self.q + gain @ self.r @ gain.T)


def solve_riccati(
    transition: ArrayLike,
    observation: ArrayLike,
    process_covariance: ArrayLike,
    observation_covariance: ArrayLike,
) -> RiccatiSolution:
    """The stabilising solution of `P = A P A' + Q - L (C P C' + R) L'`, found by doubling.

    The gain is `L = A P C' (C P C' + R)^-1`. Derivatives are those of the exact solution, and zero
    where there is none.

    Anderson, B. D. O. (1978). Second-order convergent algorithms for the steady-state Riccati
    equation. International Journal of Control 28(2).

    Args:
        transition: `A`, of shape `(d, d)`.
        observation: `C`, of shape `(p, d)`.
        process_covariance: `Q`, of shape `(d, d)`. It may be singular.
        observation_covariance: `R`, of shape `(p, p)`. It may be singular.

    Returns:
        `P`, `L` and a result code. Without a solution they are NaN, and `no_steady_state`.
    """
    given = transition, observation, process_covariance, observation_covariance
    parts = [jnp.atleast_2d(as_float(part)) for part in given]
    p, d = parts[1].shape
    if [part.shape for part in parts] != [(d, d), (p, d), (d, d), (p, p)]:
        raise ValueError(
            f"The matrices have shapes {[part.shape for part in parts]}. They must be "
            "(d, d), (p, d), (d, d) and (p, p)."
        )
    return _solution(_Problem(*(part.astype(jnp.result_type(*parts)) for part in parts)))


@jax.jit
def _solution(problem: _Problem) -> RiccatiSolution:
    with jax.default_matmul_precision("highest"):
        found, stable = _search(jax.lax.stop_gradient(problem))
        # A harmless stand-in keeps the NaNs of a failure out of the derivatives.
        identity = jnp.eye(len(problem.r), dtype=found.dtype)
        harmless = jax.tree.map(jnp.zeros_like, problem)._replace(r=identity)
        problem = jax.tree.map(lambda own, other: jnp.where(stable, own, other), problem, harmless)
        covariance = _with_derivative(problem, jnp.where(stable, found, 0))
        answers = (jnp.where(stable, x, jnp.nan) for x in (covariance, problem.gain(covariance)))
        return RiccatiSolution(*answers, result=require(stable, RESULTS.no_steady_state))


def _symmetric(matrix: _Square) -> _Square:
    return (matrix + matrix.T) / 2


def _search(problem: _Problem) -> tuple[_Square, Bool[Array, ""]]:
    """From zero, which is the more exact; then, if need be, from a positive definite start.

    The second try serves a singular `R`, and growing states that no noise reaches. Its rounding
    error can pose as a very slow decay, so its loop must forget sooner to count as stable.
    """
    a, c, q, r = problem
    digits = jnp.finfo(a.dtype).nmant
    scale = (jnp.trace(q) + jnp.trace(r) / jnp.sum(c**2)) * jnp.eye(len(a), dtype=a.dtype)

    def attempt(carry: _Try) -> _Try:
        tries = carry[0]
        p = _double(problem, jnp.where(tries == 0, 0, scale), digits)
        squarings = jnp.where(tries == 0, digits - 4, digits // 2 - 3)
        loop = jax.lax.fori_loop(0, squarings, lambda _, f: f @ f, a - problem.gain(p) @ c)
        return tries + 1, p, (jnp.sum(jnp.abs(loop)) < 0.1) & jnp.isfinite(p).all()

    first = 0, jnp.zeros_like(q), jnp.array(False)
    return jax.lax.while_loop(lambda carry: (carry[0] < 2) & ~carry[2], attempt, first)[1:]


def _double(problem: _Problem, start: _Square, most: int) -> _Square:
    """The Riccati recursion from `start`, with each round taking twice as many of its steps."""
    gain, identity = problem.gain(start), jnp.eye(len(start), dtype=start.dtype)

    def unsettled(carry: _Round) -> Bool[Array, ""]:
        return (carry[0] < most) & (jnp.sum(jnp.abs(carry[1])) > jnp.finfo(start.dtype).eps)

    def twice(carry: _Round) -> _Round:
        count, e, g, h = carry
        me, mg = jnp.split(jnp.linalg.solve(identity + g @ h, jnp.hstack([e, g])), 2, axis=1)
        return count + 1, e @ me, _symmetric(g + e @ mg @ e.T), _symmetric(h + e.T @ h @ me)

    e = (problem.a - gain @ problem.c).T
    g = problem.c.T @ jnp.linalg.solve(problem.innovation(start), problem.c)
    h = problem.advance(start, gain) - start
    return start + jax.lax.while_loop(unsettled, twice, (0, e, g, h))[3]


@jax.custom_jvp
def _with_derivative(problem: _Problem, solution: _Square) -> _Square:
    return solution


@_with_derivative.defjvp
def _implicit(
    primals: tuple[_Problem, _Square], tangents: tuple[_Problem, _Square]
) -> tuple[_Square, _Square]:
    """The gain is optimal, so its own change drops out, and a Lyapunov equation is left."""
    problem, p = primals[0], _with_derivative(*primals)
    gain = problem.gain(p)
    _, push = jax.jvp(lambda problem: problem.advance(p, gain), (problem,), (tangents[0],))
    loop, count = problem.a - gain @ problem.c, jnp.finfo(p.dtype).nmant
    _, powers = jax.lax.scan(lambda f, _: (f @ f, f), loop, length=count)
    return p, jax.lax.scan(lambda total, f: (total + f @ total @ f.T, None), push, powers)[0]
