"""The pathspace Kalman filter of Agrahar, Poole, Bianco and El-Samad (2024).

It is offline, for one scalar series with replicates. Each pass blends, at every time at once, the
data, what a local model predicts from two neighbouring times, and the previous pass's path.
"""

import abc
from collections.abc import Callable
from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree, Scalar

from cfjax.core.data import Data
from cfjax.core.results import RESULTS, first_failure, require
from cfjax.filters.shared.base import float_dtype
from cfjax.filters.shared.containment import contain_failure
from cfjax.filters.shared.replicates import (
    anchors,
    floored,
    masked_mean,
    neighbours,
    replicate_moments,
)


class Window(NamedTuple):
    """The times of one prediction by a local model, in the data's unit.

    The first and last times of a series lie outside their anchors.

    Attributes:
        t: The time to predict.
        t_a: The time of the earlier anchor.
        t_b: The time of the later anchor.
        step: The median time between the series' observations.
    """

    t: Scalar
    t_a: Scalar
    t_b: Scalar
    step: Scalar


class AbstractLocalModel(eqx.Module):
    """A family of curves through two points, such as an ODE's solutions over a grid of rates.

    The filter weighs the curves by how near they pass to the path, and takes their mean and
    variance as the model's prediction.
    """

    @abc.abstractmethod
    def splines(self, window: PyTree, x_a: Scalar, x_b: Scalar, /) -> Float[Array, "*splines"]:
        """The value at `window.t` of each curve through `(t_a, x_a)` and `(t_b, x_b)`.

        Args:
            window: The `Window` of times, or what `prepare` made of it.
            x_a: The path at the earlier anchor.
            x_b: The path at the later anchor.

        Returns:
            One value for each curve. A model with one curve may return a scalar.
        """

    def prepare(self, window: Window, /) -> PyTree:
        """Do the work that depends on the times alone, once for all passes. This is optional.

        Args:
            window: The times of one prediction.

        Returns:
            What `splines` gets as its `window`. By default, the window itself.
        """
        return window

    def log_prior(self) -> Float[ArrayLike, "*splines"]:
        """Weigh the curves before any data is seen. This is optional.

        Returns:
            Each curve's log prior weight, up to a constant. By default all weigh the same.
        """
        return 0.0


class Pass(NamedTuple):
    """The state after a pass, with the fields of `PathspaceSolution`. A history has a row each."""

    path: Float[Array, "*passes n"]
    path_variance: Float[Array, "*passes n"]
    process_uncertainty: Float[Array, "*passes n"]
    model_mean: Float[Array, "*passes n"]
    model_variance: Float[Array, "*passes n"]
    data_weight: Float[Array, "*passes n"]
    model_weight: Float[Array, "*passes n"]
    path_weight: Float[Array, "*passes n"]


class PathspaceSolution(eqx.Module):
    """The last pass. Times that are not `observed` hold NaN, as does all of a failed series.

    Attributes:
        times: The data's times. Shape `(n,)`, as are all the arrays but `score`.
        observed: Whether each time has a value.
        data_mean: The mean of each time's replicates.
        data_variance: Their variance (the paper's C), in the data's units squared.
        path: The filtered path (F).
        path_variance: Its variance (P). This is no error bar: every pass reuses the data, so it
            shrinks to zero whatever the true error.
        process_uncertainty: The paper's Q, which is large where the model cannot explain the data.
        model_mean: What the local model predicted.
        model_variance: The variance of its curves.
        data_weight: The share of the data in the path. The three weights add up to 1.
        model_weight: The share of the model.
        path_weight: The share of the previous pass's path.
        score: The mean over time of ln(Q/C).
        history: Every pass, if the filter had `keep_history`.
        result: A code that says whether the series succeeded, and why not.
    """

    times: Float[Array, " n"]
    observed: Bool[Array, " n"]
    data_mean: Float[Array, " n"]
    data_variance: Float[Array, " n"]
    path: Float[Array, " n"]
    path_variance: Float[Array, " n"]
    process_uncertainty: Float[Array, " n"]
    model_mean: Float[Array, " n"]
    model_variance: Float[Array, " n"]
    data_weight: Float[Array, " n"]
    model_weight: Float[Array, " n"]
    path_weight: Float[Array, " n"]
    score: Scalar
    history: Pass | None
    result: RESULTS

    @property
    def successful(self) -> Bool[Array, ""]:
        """Whether the series was filtered without a failure."""
        return self.result == RESULTS.successful


def squared_error(predicted: Scalar, target: Scalar, variance: Scalar) -> Scalar:
    """The default loss: `predicted` less `target`, squared. It ignores the data's `variance`."""
    return (predicted - target) ** 2


class PathspaceFilter(eqx.Module):
    """The pathspace Kalman filter, which finds where a local model fails a time course.

    It is that of Agrahar, Poole, Bianco and El-Samad (2024), "Pathspace Kalman filters with
    dynamic process uncertainty for analyzing time-course data", arXiv:2402.04498. `run` filters
    one series; use `jax.vmap` for many.

    Args:
        passes: How often the whole path is filtered.
        variance_of: The data's variance is that of a "sample", or that of the replicates' "mean".
        pooled: Whether to give all times the mean of their replicate variances.
        loss: `loss(predicted, target, data_variance)` is a misfit between scalars, in the data's
            units squared. It weighs the splines, and is what the process uncertainty tracks.
        keep_history: Whether to return every pass in the solution's `history`.
    """

    passes: int = eqx.field(default=10, static=True)
    variance_of: Literal["sample", "mean"] = eqx.field(default="sample", static=True, kw_only=True)
    pooled: bool = eqx.field(default=False, static=True, kw_only=True)
    loss: Callable[[Scalar, Scalar, Scalar], Scalar] = eqx.field(
        default=squared_error, kw_only=True
    )
    keep_history: bool = eqx.field(default=False, static=True, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.passes, int | np.integer) or self.passes < 1:
            raise ValueError(f"`passes` is {self.passes!r}. Give a whole number, 1 or more.")
        if self.variance_of not in ("sample", "mean"):
            raise ValueError(f"`variance_of` is {self.variance_of!r}. Use 'sample' or 'mean'.")

    def run(
        self, local_model: AbstractLocalModel, data: Data, variance: ArrayLike | None = None
    ) -> PathspaceSolution:
        """Filter one series.

        Args:
            local_model: The curves that predict each time from two others.
            data: Three or more increasing times, and a row of replicates for each, with NaN for
                what is missing. Shapes `(n,)` and `(n, replicates)`.
            variance: That of one sample, in the data's units squared, in place of the replicates'
                own. One for all times, or shape `(n,)`.

        Returns:
            The last pass. A series that fails has a result code, NaN estimates and a gradient of
            zero.

        Raises:
            TypeError: If `local_model` is no `AbstractLocalModel`.
            ValueError: If the times are too few or out of order, or a shape is wrong.
        """
        _check_arguments(local_model, data, variance)
        return _run(self, local_model, data, None if variance is None else jnp.asarray(variance))


def _check_arguments(local_model: object, data: Data, variance: ArrayLike | None) -> None:
    """Raise for what is known before tracing. Traced times get a result code instead."""
    if not isinstance(local_model, AbstractLocalModel):
        raise TypeError(
            f"The pathspace filter needs an instance of AbstractLocalModel, not {local_model!r}."
        )
    if data.inputs is not None:
        raise ValueError("The pathspace filter takes no inputs. Make them fields of the model.")
    if data.times.ndim != 1 or len(data.times) < 3:
        raise ValueError(
            f"The times have shape {data.times.shape}. The pathspace filter takes one series of "
            "three or more times; use `jax.vmap` for many."
        )
    if variance is None and data.values.shape[1] == 1:
        raise ValueError("The data has no replicates to give its variance. Pass `variance`.")
    if variance is not None and np.shape(variance) not in ((), data.times.shape):
        raise ValueError(
            f"`variance` has shape {np.shape(variance)}. Give one number, or one for each time."
        )
    if not any(isinstance(leaf, Tracer) for leaf in (data.times, data.values)):
        times = np.asarray(data.times)[~np.isnan(np.asarray(data.values)).all(axis=1)]
        if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise ValueError(
                "Times must be finite and strictly increasing. Sort them, and put the replicates "
                "of one time in one row."
            )


@eqx.filter_jit
def _run(
    method: PathspaceFilter, model: AbstractLocalModel, data: Data, variance: Array | None
) -> PathspaceSolution:
    return contain_failure(_solve, method, model, data, variance)


def _solve(
    method: PathspaceFilter, model: AbstractLocalModel, data: Data, given: Array | None
) -> PathspaceSolution:
    dtype = float_dtype(data.times, data.values)
    times = data.times.astype(dtype)
    moments = replicate_moments(data.values.astype(dtype), method.pooled)
    observed = moments.replicates > 0
    if given is not None:
        moments = moments._replace(variance=jnp.where(observed, given.astype(dtype), 0))
    variance = floored(moments)
    if method.variance_of == "mean":
        variance = variance / jnp.maximum(moments.replicates, 1)

    before, after = neighbours(observed)
    follows = observed & (before >= 0)
    gaps = jnp.where(follows, times - times[before], jnp.inf)
    count = jnp.sum(follows, dtype=jnp.int32)
    step = jnp.mean(jnp.sort(gaps)[jnp.stack([(count - 1) // 2, count // 2])])
    # A missing time repeats the work of an observed one, so the model sees only real windows.
    rows = jnp.where(
        observed, jnp.arange(len(times), dtype=jnp.int32), jnp.int32(observed.argmax())
    )
    a, b = (anchor[rows] for anchor in anchors(before, after))
    windows = jax.vmap(lambda t, t_a, t_b: model.prepare(Window(t, t_a, t_b, step)))(
        times[rows], times[a], times[b]
    )
    last, history = _iterate(method, model, windows, a, b, moments.mean[rows], variance[rows])
    score = masked_mean(jnp.log(last.process_uncertainty / variance[rows]), observed)

    checks = (
        require(jnp.all((gaps >= 0) & (jnp.isfinite(times) | ~observed)), RESULTS.invalid_times),
        require(
            (count >= 2)
            & jnp.all(gaps > 0)
            & (jnp.any(moments.replicates > 1) | (given is not None)),
            RESULTS.unusable_replicates,
        ),
        require(
            jnp.all(jnp.isfinite(variance) & jnp.isfinite(moments.mean) & (moments.variance >= 0)),
            RESULTS.nonfinite_observation,
        ),
        require(jnp.isfinite(score) & jnp.isfinite(last.path).all(), RESULTS.nonfinite_state),
    )
    result = RESULTS.successful
    for check in checks:
        result = first_failure(result, check)
    successful = result == RESULTS.successful

    def reported(values: Array) -> Array:
        return jnp.where(jnp.broadcast_to(observed & successful, values.shape), values, jnp.nan)

    return PathspaceSolution(
        times=data.times,
        observed=observed,
        data_mean=reported(moments.mean),
        data_variance=reported(variance),
        **jax.tree.map(reported, last)._asdict(),
        score=jnp.where(successful, score, jnp.nan),
        history=jax.tree.map(reported, history),
        result=result,
    )


def _iterate(
    method: PathspaceFilter,
    model: AbstractLocalModel,
    windows: PyTree,
    a: Array,
    b: Array,
    mean: Float[Array, " n"],
    variance: Float[Array, " n"],
) -> tuple[Pass, Pass | None]:
    # On a perfect fit the uncertainty halves in each pass, and would underflow.
    least = variance * jnp.finfo(variance.dtype).eps ** 2

    def advance(now: Pass, _: None) -> tuple[Pass, Pass | None]:
        predicted, spread = jax.vmap(lambda *row: _predict(method, model, *row))(
            windows, now.path[a], now.path[b], now.path, variance
        )
        # Precisions relative to the data's: products of variances would overflow float32.
        of_model = variance / (spread + now.process_uncertainty)
        of_path = variance / now.path_variance
        w = 1 / (1 + of_model + of_path)
        v, u = w * of_model, w * of_path
        loss = jax.vmap(method.loss)(predicted, mean, variance).astype(mean.dtype)
        uncertainty = u * now.process_uncertainty + (w + v) * jnp.where(loss < 0, jnp.nan, loss)
        path = now.path + w * (mean - now.path) + v * (predicted - now.path)
        new = Pass(path, w * variance, jnp.maximum(uncertainty, least), predicted, spread, w, v, u)
        return new, new if method.keep_history else None

    start = Pass(mean, variance, variance, *[jnp.zeros_like(mean)] * 5)
    return jax.lax.scan(jax.checkpoint(advance), start, length=method.passes)


def _predict(
    method: PathspaceFilter,
    model: AbstractLocalModel,
    window: PyTree,
    x_a: Scalar,
    x_b: Scalar,
    x: Scalar,
    variance: Scalar,
) -> tuple[Scalar, Scalar]:
    """The mean and variance of the splines at one time, given the path `x` there."""
    splines = jnp.atleast_1d(model.splines(window, x_a, x_b)).astype(x.dtype)
    if splines.ndim != 1:
        raise ValueError(f"`splines` returned shape {splines.shape}. Return a scalar or a vector.")
    if len(splines) == 1:
        return splines[0], jnp.zeros_like(x)
    losses = jax.vmap(method.loss, (0, None, None))(splines, x, variance).astype(x.dtype)
    logits = jnp.asarray(model.log_prior(), x.dtype) - losses * (0.5 / variance)
    weights = jnp.exp(logits - jax.lax.stop_gradient(jnp.max(logits)))
    total = jnp.sum(weights)
    mean = jnp.sum(weights * splines) / total
    return mean, jnp.sum(weights * (splines - mean) ** 2) / total
