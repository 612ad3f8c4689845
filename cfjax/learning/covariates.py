"""Covariates, as the linear map from coefficients to each person's expected numbers."""

import math
from collections.abc import Mapping

import numpy as np
from jaxtyping import ArrayLike, Float

from cfjax.core.selection import Selection

Covariates = Mapping[str, Mapping[str, ArrayLike]]


class Design:
    """Coefficients of centred, uncorrelated covariates, so that their units cannot slow a fit.

    Attributes:
        matrix: From the coefficients to each person's expected numbers.
        to_stated: From the coefficients to the intercepts, then the effects in the stated units.
        places: Where each effect is among those, by leaf and covariate, in the leaf's shape.
    """

    def __init__(self, personal: Selection, covariates: Covariates, people: int) -> None:
        size, numbers = personal.size, personal.split(np.arange(personal.size))
        tables = {leaf: _table(leaf, own, people) for leaf, own in covariates.items()}
        count = size + sum(numbers[leaf].size * table.shape[1] for leaf, table in tables.items())
        stated = np.tile(np.eye(size, count), (people, 1, 1))
        self.to_stated, first = np.eye(count), size
        self.places: dict[str, dict[str, np.ndarray]] = {}
        for leaf, table in tables.items():
            shape, centre = (*numbers[leaf].shape, table.shape[1]), table.mean(axis=0)
            places = first + np.arange(math.prod(shape)).reshape(shape)
            whiten = np.linalg.inv(np.linalg.qr(table - centre, mode="r")) * people**0.5
            for number, own in zip(
                numbers[leaf].ravel(), places.reshape(-1, shape[-1]), strict=True
            ):
                stated[:, number, own] = table
                self.to_stated[np.ix_(own, own)] = whiten
                self.to_stated[number, own] = -centre @ whiten
            self.places[leaf] = {name: places[..., i] for i, name in enumerate(covariates[leaf])}
            first += places.size
        self.matrix: Float[np.ndarray, "people size count"] = stated @ self.to_stated


def _table(
    leaf: str, covariates: Mapping[str, ArrayLike], people: int
) -> Float[np.ndarray, "people covariates"]:
    if not isinstance(covariates, Mapping) or not covariates:
        raise ValueError(f'Name the covariates of `{leaf}`, as in {{"{leaf}": {{"age": ages}}}}.')
    columns = []
    for name, values in covariates.items():
        column, place = np.asarray(values), f"The covariate `{name}` of `{leaf}`"
        if column.dtype.kind not in "biuf":
            raise ValueError(f"{place} is not numeric. Code a category as columns of 0 and 1.")
        if column.shape != (people,):
            raise ValueError(
                f"{place} has the shape {column.shape}. Give one number for each of the "
                f"{people} people."
            )
        if not np.isfinite(column).all():
            raise ValueError(
                f"{place} is not finite for person {np.argmin(np.isfinite(column))}. Fill it in, "
                "or leave that person out."
            )
        columns.append(column.astype(float))
        so_far = np.column_stack([np.ones(people), *columns])
        if np.linalg.matrix_rank(so_far / np.abs(so_far).max(0).clip(1e-300), 1e-9) <= len(columns):
            raise ValueError(
                f"{place} is constant, or follows from those before it, so its effect cannot be "
                "told apart. Leave it out."
            )
    return np.column_stack(columns)
