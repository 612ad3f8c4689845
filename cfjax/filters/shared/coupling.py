"""An estimate with its tie to an earlier one, which a smoother follows back."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from cfjax.core.gaussian import Gaussian
from cfjax.filters.shared.conditioning import Linearisation
from cfjax.numerics.linalg import (
    as_factor,
    lq,
    product,
    reorthogonalised,
    triangularise,
    with_noise,
)


class Coupled(NamedTuple):
    """An estimate, and optionally its tie to an earlier one, which is what a smoother needs.

    With each state written as `mean + factor @ z`, the present `z` is `coupling` times the earlier
    `z` stacked on independent noise. The noise's part is carried, and not found by subtraction,
    since under a wide prior it is below the rounding error of the other.

    Args:
        estimate: The present Gaussian.
        coupling: Of shape `(d, 2 d)`, or None if no smoother asked for it.
    """

    estimate: Gaussian
    coupling: Float[Array, "d 2*d"] | None

    @classmethod
    def at(cls, estimate: Gaussian, coupled: bool) -> "Coupled":
        """`estimate` before any step, and tied to itself if `coupled`."""
        return cls(estimate, unmoved(len(estimate.mean), estimate.mean.dtype) if coupled else None)

    def jumped(self, add: Callable[[Array], Array]) -> "Coupled":
        """After `add` has moved the mean."""
        return self._replace(estimate=Gaussian(add(self.estimate.mean), self.estimate.factor))

    def moved(self, moved: Linearisation, noise: Float[Array, "d ..."]) -> "Coupled":
        """After a step that is given as the linearisation `moved`, and the `noise` that it adds."""
        spread, resolution = moved.value_spread, moved.resolution(noise)
        if self.coupling is None:
            return Coupled(Gaussian(moved.mean, with_noise(spread, noise, resolution)), None)
        size, points = spread.shape
        factor, directions = lq(jnp.hstack([spread, as_factor(noise, size, "Noise")]), resolution)
        directions = reorthogonalised(directions)
        mixing, bent = moved.split(directions[:, :points])
        carried = product(mixing, self.coupling)
        fresh = triangularise(jnp.hstack([carried[:, size:], bent, directions[:, points:]]))
        return Coupled(Gaussian(moved.mean, factor), jnp.hstack([carried[:, :size], fresh]))


def unmoved(size: int, dtype: DTypeLike) -> Float[Array, "size 2*size"]:
    """The coupling of a state with itself."""
    return jnp.eye(size, 2 * size, dtype=dtype)
