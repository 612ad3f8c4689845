import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.core import kernels
from cfjax.core.lanes import in_lanes
from cfjax.models import Forger, LinearObservation

SERIES = 50
RANDOM = np.random.default_rng(0)


class Step(eqx.Module):
    rate: jax.Array
    table: jax.Array
    bend: object = eqx.field(static=True, default=jnp.square)

    def __call__(self, carry):
        index, x, was_large = carry
        x = jnp.stack(x)
        push = jnp.exp(jax.lax.dynamic_index_in_dim(self.table, index, keepdims=False))
        for _ in range(6):
            x = jnp.concatenate([x[1:], x[:1]]) * self.rate + push / 9
            x = self.bend(x) * jax.lax.rsqrt(jnp.sum(x**2) + jnp.arange(3, dtype=x.dtype))
        return index + 1, tuple(x), was_large | (x[0] > 0.5)


def fused(function, *arguments):
    return "reduce_window" in str(jax.make_jaxpr(function)(*arguments))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("axes", "bend"),
    [((0, 0, 0), jnp.square), ((None, 0, None), jnp.square), ((None, None, None), jnp.sin)],
)
def test_xla_reduce_window_calls_its_function_once_for_each_series(axes, bend, dtype):
    def run(apply, rate, table, index, x):
        return apply(Step(rate, table, bend), (index, tuple(x), jnp.array(False)))

    parts = RANDOM.random(SERIES, dtype), RANDOM.random((SERIES, 40), dtype), np.arange(SERIES) % 40
    given = [part if axis == 0 else part[7] for part, axis in zip(parts, axes, strict=True)]
    given.append(RANDOM.random((SERIES, 3), dtype))
    quick, plain = (
        jax.vmap(lambda *at, apply=apply: run(apply, *at), (*axes, 0))
        for apply in (in_lanes, lambda step, carry: step(carry))
    )
    assert fused(quick, *given) == (kernels.TRIED and bend is jnp.square)
    for found, expected in zip(
        *(jax.tree.leaves(jax.jit(f)(*given)) for f in (quick, plain)), strict=True
    ):
        assert found.dtype == expected.dtype
        assert_allclose(found, expected, rtol=1000 * np.finfo(dtype).eps)


def test_a_large_batch_of_uneven_series_gets_each_ones_own_answer():
    def smoothed(period, spread, times, lux):
        prior = cfjax.Gaussian(jnp.array([-0.6, -0.8, 0.3]), spread)
        model = cfjax.Model(Forger(period=period), LinearObservation([[1, 0, 0]], 1), prior)
        data = cfjax.Data(times, jnp.full((3, 1), -0.5), cfjax.Signal(jnp.arange(9.0), lux))
        solution = cfjax.smooth(cfjax.LevelSetFilter(cfjax.Integrator(0.25)), model, data)
        return solution.smoothed.mean, solution.smoothed.covariance, solution.successful

    spreads, lux = np.r_[0, RANDOM.random(SERIES - 1) / 5], 900 * RANDOM.random((SERIES, 9))
    lux[1] = np.nan
    rows = 24 + RANDOM.random(SERIES), spreads, np.sort(9 * RANDOM.random((SERIES, 3))), lux
    traced = jax.jit(jax.vmap(smoothed)).trace(*rows)
    assert ("reduce_window[" in str(traced.jaxpr)) == kernels.TRIED
    together = traced.lower().compile()(*rows)
    alone = jax.jit(lambda rows: jax.lax.map(lambda row: smoothed(*row), rows))(rows)
    assert together[2].tolist() == [index != 1 for index in range(SERIES)]
    for found, expected in zip(together, alone, strict=True):
        assert_allclose(found, expected, atol=1e-11)
