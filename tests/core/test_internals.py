"""What other libraries do not promise to keep. A failure here names what an upgrade broke."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from cfjax.backend import internals, kernels
from cfjax.backend.loops import while_loop


def test_equinox_internal_unvmap_any_and_unvmap_all():
    def both(flag):
        return internals.any_in_batch(flag), internals.all_in_batch(flag)

    assert jax.vmap(both, out_axes=None)(jnp.array([True, False])) == (True, False)


def test_jax_partial_eval_dce_jaxpr():
    assert internals.leaves_used(lambda a, b: (jnp.sin(b), 2 * a)[1], 1.0, 2.0) == [True, False]


def test_jax_interpreters_on_a_linear_primitive():
    _, pull = jax.vjp(internals.finite_part, jnp.ones(2))
    assert pull(jnp.array([np.inf, 2.0]))[0].tolist() == [0, 2]


@pytest.mark.parametrize("checkpoints", [2, 20])
def test_jax_interpreters_on_the_loop_primitive(checkpoints):
    def looped(rate, steps):
        def interval(x, _):
            start = jnp.zeros(()), x
            end = while_loop(
                lambda c: c[0] < steps,
                lambda c: (c[0] + 1, jnp.sin(rate * c[1])),
                start,
                checkpoints,
            )
            return end[1], None

        return jax.lax.scan(interval, jnp.ones(()), length=2)[0]

    def plain(rate, steps):
        return jax.lax.fori_loop(0, 2 * steps, lambda _, x: jnp.sin(rate * x), 1.0)

    def curvatures(function):
        return jax.jacrev(jax.grad(function)), jax.jacfwd(jax.grad(function))

    for ours, theirs in zip(curvatures(looped), curvatures(plain), strict=True):
        found = jax.jit(jax.vmap(ours, (None, 0)))(1.1, jnp.array([3, 7]))
        assert_allclose(found, [theirs(1.1, 3), theirs(1.1, 7)])


def test_xla_cpu_small_call_with_an_unused_argument():
    def loop(x, matrix, unused):
        return jax.lax.scan(lambda x, _: (jnp.tanh(matrix @ x), None), x, length=5)[0].sum()

    given = jnp.ones(3), 0.3 * jnp.arange(9.0).reshape(3, 3), jnp.ones(2)
    program = jax.jit(jax.grad(lambda *given: kernels.as_one_kernel(loop, *given), 1))
    assert ("xla_cpu_small_call" in program.lower(*given).as_text()) == kernels.KERNELS_ARE_SAFE
    assert_allclose(program(*given), jax.grad(loop, 1)(*given))


def test_xla_cpu_small_call_whose_result_is_constant():
    def nothing(x):
        return jax.lax.scan(lambda c, _: (c + x, c), x, length=0)[1].sum() + jnp.ones(2)

    assert jax.jit(lambda x: kernels.as_one_kernel(nothing, x))(jnp.ones(())).tolist() == [1, 1]
