"""Result codes: a numerical failure belongs to one series, and never raises inside JAX."""

import equinox as eqx
from jaxtyping import ArrayLike, Bool


class RESULTS(eqx.Enumeration):
    """How a run ended. `RESULTS[code]` gives the message."""

    successful = ""
    nonfinite_state = (
        "The state became NaN or infinite. Check the parameters and inputs for NaN, then try a "
        "smaller integration step, or declare a stiff state in `decay_rates`."
    )
    nonfinite_observation = (
        "An observation, its predicted value or its noise is not finite. Mark missing values "
        "with NaN, not infinity, and check the observation model."
    )
    impossible_observation = (
        "An observation contradicts a prediction that has zero variance. Give the observation, "
        "the prior or the dynamics some noise."
    )
    invalid_times = (
        "Times must be finite and never decrease, and whole numbers for a discrete-time model. "
        "Sort the data and the inputs, and pad a series by repeating its last time."
    )
    step_too_small = (
        "The integration step is below the precision of the times. Measure time from a nearby "
        "origin, or use float64."
    )
    max_steps_reached = (
        "An interval needs more steps than `max_steps`. Raise it, or set it to None."
    )
    solver_failed = "The Diffrax solver failed. Try a smaller step or another solver."
    no_steady_state = (
        "The Riccati equation has no stabilising solution. Every state that does not decay must "
        "be observed, and one that neither grows nor decays needs noise. KalmanFilter needs "
        "neither."
    )
    uneven_times = (
        "The observations are not a whole number of the steady-state filter's steps apart. Give "
        "it their spacing as `step`, or use KalmanFilter."
    )
    particles_lost = (
        "No particle can explain an observation. Give the observation some noise, check it for "
        "outliers, or use more particles."
    )
    unusable_replicates = (
        "The pathspace filter needs values at three or more times, one row for each time, and "
        "replicates at one of them. Without replicates, pass `variance`."
    )
    too_stiff = (
        "The dynamics are too fast for the integration step, which is unstable. Take a smaller "
        "step, declare the fast states in `decay_rates`, or give the Integrator an implicit solver "
        "such as `diffrax.Kvaerno5()`."
    )
    paths_collapsed = (
        "The particle smoother's paths descend from too few particles, so their spread is too "
        "small. Give a transition that has `sample` a `log_density`, with a row of data for every "
        "step. Otherwise give every state some noise, use more particles, or smooth a shorter "
        "series. `filter` is not affected."
    )


def first_failure(earlier: RESULTS, later: RESULTS) -> RESULTS:
    """The first cause is the useful one; what follows it is a consequence."""
    return RESULTS.where(earlier == RESULTS.successful, later, earlier)


def require(holds: Bool[ArrayLike, ""], otherwise: RESULTS) -> RESULTS:
    return RESULTS.where(holds, RESULTS.successful, otherwise)
