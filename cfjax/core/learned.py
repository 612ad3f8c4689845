"""Parameters that a filter learns as it runs."""

from collections.abc import Mapping
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, PyTree

from cfjax.core.gaussian import Gaussian
from cfjax.core.selection import Learn, Selection

PriorSd = ArrayLike | Mapping[str, ArrayLike]


class Learned(eqx.Module):
    """The chosen leaves of a model, as a Gaussian over their unconstrained `position`.

    In a `Solution` the position has one row for each time, and so has all that is read from it.

    Attributes:
        position: The Gaussian of the unconstrained numbers.
        selection: Which leaves they are, and their constraints.
    """

    position: Gaussian
    selection: Selection = eqx.field(static=True)

    @classmethod
    def about(cls, model: PyTree, learn: Learn, prior_sd: PriorSd) -> Self:
        """Centred on the model's values, with one sd for all or one for each name in `learn`."""
        selection = Selection(model, learn)
        if isinstance(prior_sd, Mapping) and set(prior_sd) != set(learn):
            raise ValueError(f"`prior_sd` must name the same leaves as `learn`: {list(learn)}.")

        def sd_of(name: str) -> ArrayLike:
            if not isinstance(prior_sd, Mapping):
                return prior_sd
            return next(
                sd for prefix, sd in prior_sd.items() if f"{name}.".startswith(f"{prefix}.")
            )

        mean = selection.unchecked(model)
        sds = [
            jnp.broadcast_to(jnp.asarray(sd_of(name), mean.dtype), shape).ravel()
            for name, shape in zip(selection.names, selection.shapes, strict=True)
        ]
        return cls(Gaussian(mean, jnp.concatenate(sds)), selection)

    @property
    def values(self) -> dict[str, Array]:
        """Each leaf's value at the mean position."""
        return self._values_at(self.position.mean)

    def interval(self, level: float = 0.95) -> dict[str, tuple[Array, Array]]:
        """Each leaf's interval of probability `level`, for constraints on single numbers."""
        reach = ndtri(jnp.asarray((1 + level) / 2, self.position.mean.dtype)) * self.position.sd
        lower, upper = (self._values_at(self.position.mean + s * reach) for s in (-1, 1))
        return {name: (lower[name], upper[name]) for name in lower}

    def apply(self, model: PyTree) -> PyTree:
        """A copy of `model` with the learned values, at one time."""
        return self.selection.apply(model, self.position.mean)

    def _values_at(self, position: Array) -> dict[str, Array]:
        values = self.selection.values
        for _ in range(position.ndim - 1):
            values = jax.vmap(values)
        return values(position)
