"""The Gaussian population that best explains people whose log-likelihoods are quadratic.

Its covariance is held as a factor and never inverted, so a spread of zero is an ordinary point.
"""

from typing import NamedTuple

import numpy as np
import scipy.optimize
from jaxtyping import Float, Int

USUAL_SPREAD = 0.5  # of an unconstrained number, before anything is known of it
_LONGEST_MOVE = 2.0  # widths by which one visit may move a person
_LONGEST_REFIT = 3.0  # widths within which one refit must stay
_PRIOR_WEIGHT = 2.0  # a prior on a spread counts as this many people

_Numbers = Float[np.ndarray, " size"]
_Parameters = Float[np.ndarray, " parameters"]
_Vectors = Float[np.ndarray, "people size"]
_Matrices = Float[np.ndarray, "people size size"]
_Who = Int[np.ndarray, " people"] | slice
_EVERYONE = slice(None)


class Posteriors(NamedTuple):
    """People's Gaussians, and the same in the coordinates where the population is standard."""

    means: _Vectors
    covariances: _Matrices
    standard_means: _Vectors
    standard_covariances: _Matrices

    def divergences(self) -> Float[np.ndarray, " people"]:
        """Kullback-Leibler, from the population."""
        squares = self.standard_means**2 + np.diagonal(self.standard_covariances, 0, 1, 2)
        return (np.sum(squares - 1, axis=1) - np.linalg.slogdet(self.standard_covariances)[1]) / 2


class Population:
    """Each person's log-likelihood as `pull . x - x . curvature . x / 2`, and what they imply.

    `parameters` holds the coefficients of `design`, then the free entries of the factor.
    `prior_spread` is zero for a number that has no prior.
    """

    def __init__(
        self,
        design: Float[np.ndarray, "people size coefficients"],
        mean: _Numbers,
        spread: _Numbers,
        prior_spread: _Numbers,
        correlated: bool,
    ) -> None:
        people, size, self.coefficients = design.shape
        self.design, self._prior_spread = design, prior_spread
        self._free = np.tril_indices(size) if correlated else np.diag_indices(size)
        effects = np.zeros(self.coefficients - size)
        self.parameters = np.concatenate([mean, effects, np.diag(spread)[self._free]])
        self._owners = np.concatenate([np.nonzero(design.any(axis=0).T)[1], self._free[0]])
        self.curvature, self.pull = np.zeros((people, size, size)), np.zeros((people, size))
        self._stiffened, self._known = np.zeros(people, bool), np.zeros(people, bool)
        self._stride = np.zeros(size)  # how far the quadratics are trusted beyond the spread
        self._origin = np.zeros((people, size))

    def _unpack(
        self, parameters: _Parameters, who: _Who = _EVERYONE
    ) -> tuple[_Vectors, np.ndarray]:
        factor = np.zeros(self.curvature.shape[1:])
        factor[self._free] = parameters[self.coefficients :]
        return self.design[who] @ parameters[: self.coefficients], factor

    @property
    def factor(self) -> Float[np.ndarray, "size size"]:
        return self._unpack(self.parameters, slice(0))[1]

    @property
    def spread(self) -> _Numbers:
        return np.linalg.norm(self.factor, axis=1)

    @property
    def _width(self) -> _Numbers:
        return np.hypot(self.spread, self._stride)

    @property
    def _information(self) -> _Numbers:
        """The typical person's precision about each number."""
        return np.median(np.diagonal(self.curvature[self._known], 0, 1, 2), axis=0).clip(1e-100)

    def correlation(self) -> Float[np.ndarray, "size size"]:
        """It is zero for a number whose spread is, since rounding alone would set it."""
        varies = self.spread > 1e-4 * self._scales()
        rows = self.factor / np.where(varies, self.spread, np.inf)[:, None]
        return np.where(np.eye(len(rows), dtype=bool), 1.0, rows @ rows.T)

    def spread_slopes(self) -> Float[np.ndarray, "size parameters"]:
        factor, (rows, columns) = self.factor, self._free
        factor = np.where(self.spread[:, None] > 0, factor, np.eye(len(factor)))
        slopes = np.zeros((len(factor), len(self.parameters)))
        own = factor[rows, columns] / np.linalg.norm(factor, axis=1)[rows]
        slopes[rows, self.coefficients + np.arange(len(rows))] = own
        return slopes

    def posteriors(self, who: _Who = _EVERYONE, at: _Parameters | None = None) -> Posteriors:
        expected, factor = self._unpack(self.parameters if at is None else at, who)
        inner = np.linalg.inv(np.eye(len(factor)) + factor.T @ self.curvature[who] @ factor)
        standard = _times(inner, (self.pull[who] - _times(self.curvature[who], expected)) @ factor)
        return Posteriors(
            expected + standard @ factor.T, factor @ inner @ factor.T, standard, inner
        )

    def least_reach(self, who: _Who) -> _Vectors:
        """An sd that is too small to matter, over which a curvature can still be measured."""
        return 0.01 / np.sqrt(np.diagonal(self.curvature[who], 0, 1, 2) + self._width**-2)

    def forget(self, who: _Who) -> None:
        self.curvature[who], self.pull[who] = 0, 0
        self._known[who] = self._stiffened[who] = False

    def record(self, who: _Who, at: _Vectors, slope: _Vectors, bend: _Matrices) -> None:
        """Take in the slope and the curvature of people's losses at their posterior means."""
        curvatures, axes = np.linalg.eigh((bend + bend.mT) / 2)
        curvature = axes * np.maximum(curvatures, 0)[:, None, :] @ axes.mT
        # Far from the optimum the quadratic is a poor guide: stiffen it to keep the move short.
        width = self._width
        precision = np.diag(width**-2)
        force = slope + self.pull[who] - _times(self.curvature[who], at)
        move = np.linalg.solve(curvature + precision, force[..., None])[..., 0]
        excess = np.maximum(np.linalg.norm(move / width, axis=1) / _LONGEST_MOVE, 1)
        curvature += (excess - 1)[:, None, None] * (curvature + precision)
        pull = _times(curvature, at) - slope
        # Averaging with the last visit steadies the fit, unless that one was far steeper.
        old, new = (
            np.trace(c + precision, axis1=1, axis2=2) for c in (self.curvature[who], curvature)
        )
        replace = (old > 3 * new) | self._stiffened[who] | ~self._known[who]
        rates = np.where(replace, 1, 0.6)[:, None]
        self.curvature[who] += rates[..., None] * (curvature - self.curvature[who])
        self.pull[who] += rates * (pull - self.pull[who])
        self._stiffened[who], self._known[who] = excess > 1, True

    def _loss(self, parameters: _Parameters) -> tuple[float, _Parameters]:
        """With everyone's numbers integrated out, up to a constant; and its gradient."""
        found, factor = self.posteriors(at=parameters), self._unpack(parameters, slice(0))[1]
        # Heights are measured from the present means, which keeps their digits.
        moves, standard = found.means - self._origin, found.standard_means
        rises = self.pull - _times(self.curvature, found.means)
        loss = np.sum(standard**2) / 2 - np.sum(moves * (rises + _times(self.curvature, moves) / 2))
        loss -= np.linalg.slogdet(found.standard_covariances)[1].sum() / 2
        slope = (self.curvature @ factor @ found.standard_covariances).sum(0) - rises.T @ standard
        if (held := self._prior_spread > 0).any():
            variances = np.sum(factor[held] ** 2, axis=1) + 1e-12 * self._prior_spread[held] ** 2
            ratios = self._prior_spread[held] ** 2 / variances
            loss += _PRIOR_WEIGHT * np.sum(ratios - np.log(ratios)) / 2
            slope[held] += _PRIOR_WEIGHT * ((1 - ratios) / variances)[:, None] * factor[held]
        return loss, np.concatenate([-np.tensordot(rises, self.design), slope[self._free]])

    def _scales(self) -> _Numbers:
        """The sd of one person's evidence about each mean, where that is within reach."""
        return np.sqrt(self.spread**2 + np.minimum(1 / self._information, self._width**2))

    def refit(self, tolerance: float) -> bool:
        """Maximise the marginal likelihood of the quadratics. True if that changed little."""
        if not len(self.parameters):
            return True
        before, spread, factor, count = self.parameters, self.spread, self.factor, self.coefficients
        self._origin, scales = self.posteriors().means, self._scales()
        units = scales[self._owners] / self._known.sum() ** 0.5
        centre = np.concatenate([before[:count], np.zeros(len(before) - count)])
        limits = _LONGEST_REFIT * self._width[self._owners] / units
        # A factor has no slope at zero, even where zero is the worst spread, so start clear of it.
        wider = np.linalg.cholesky(factor @ factor.T + np.diag(0.05 * scales**2))
        start = np.concatenate([before[:count], wider[self._free]])

        def scaled(steps: _Parameters) -> tuple[float, _Parameters]:
            loss, slope = self._loss(centre + units * steps)
            return loss, slope * units

        found = scipy.optimize.minimize(
            scaled,
            (start - centre) / units,
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(-limits, limits),  # pyright: ignore[reportArgumentType]
            options={"ftol": 0, "gtol": min(tolerance / 100, 1e-6), "maxiter": 200},
        )
        gain, self.parameters = self._loss(before)[0] - found.fun, centre + units * found.x
        moved = np.abs(self.design @ (self.parameters - before)[:count]).max(axis=0)
        trusted = np.minimum(self._information**-0.5, np.maximum(self._stride, USUAL_SPREAD))
        self._stride = np.maximum(moved, trusted)
        held_back = self._stiffened.any() or np.any(np.abs(found.x) >= limits)
        # A short move may be many standard errors, so the gain in likelihood must be small too.
        changes = [abs(gain), moved.max(), np.abs(self.spread - spread).max(), *np.abs(found.jac)]
        return bool(max(changes) < tolerance and not held_back)

    def derivatives(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Along each parameter: of the loss's gradient, and the posterior means and covariances."""
        count, (people, size) = len(self.parameters), self.pull.shape
        bends, means = np.zeros((count, count)), np.zeros((count, people, size))
        covariances = np.zeros((count, people, size, size))
        self._origin = self.posteriors().means
        for index, move in enumerate(np.diag(1e-4 * self._scales()[self._owners])):
            ends, length = (self.parameters + move, self.parameters - move), 2 * move[index]
            ahead, behind = (self.posteriors(at=end) for end in ends)
            bends[index] = (self._loss(ends[0])[1] - self._loss(ends[1])[1]) / length
            means[index] = (ahead.means - behind.means) / length
            covariances[index] = (ahead.covariances - behind.covariances) / length
        return bends, means, covariances


def _times(matrices: _Matrices, vectors: _Vectors) -> _Vectors:
    return (matrices @ vectors[..., None])[..., 0]
