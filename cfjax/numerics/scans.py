"""An associative scan that compiles quickly."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp

_Tree = TypeVar("_Tree")


def running_joins(join: Callable[[_Tree, _Tree], _Tree], rows: _Tree) -> _Tree:
    """`jax.lax.associative_scan` of `join`, which takes an earlier and a later row.

    JAX's writes out a join for each of its levels. This has one, in a loop, at the price of
    `log2(n) / 2` times the work (Hillis and Steele 1986).
    """
    count = len(jax.tree.leaves(rows)[0])

    def level(rows: _Tree, reach: jax.Array) -> tuple[_Tree, None]:
        earlier = jnp.arange(count) - reach
        joined = jax.vmap(join)(jax.tree.map(lambda x: x[jnp.maximum(earlier, 0)], rows), rows)
        return jax.tree.map(
            lambda *both: jax.vmap(jnp.where)(earlier >= 0, *both), joined, rows
        ), None

    return jax.lax.scan(level, rows, 2 ** jnp.arange((count - 1).bit_length()))[0]
