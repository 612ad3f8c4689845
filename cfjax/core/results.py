"""Result codes: a numerical failure belongs to one series, and never raises inside JAX."""

import equinox as eqx
from jaxtyping import ArrayLike, Bool


class RESULTS(eqx.Enumeration):
    """How a run ended. Printing a code, or `RESULTS[code]`, gives its name and what to try."""

    successful = "successful"
    nonfinite_state = (
        "nonfinite_state: The state became NaN or infinite. Check the parameters and inputs for "
        "NaN, and that a stationary start has stable dynamics. Then try a smaller integration "
        "step, or declare a stiff state in `decay_rates`."
    )
    nonfinite_observation = (
        "nonfinite_observation: An observation, its predicted value or its noise is not finite. "
        "Mark missing values with NaN, not infinity, and check the observation model."
    )
    impossible_observation = (
        "impossible_observation: An observation contradicts a prediction that has zero variance. "
        "Give the observation, the prior or the dynamics some noise."
    )
    invalid_times = (
        "invalid_times: Times must be finite and never decrease, and whole numbers for a "
        "discrete-time model. Sort the data and the inputs, and pad a series by repeating its last "
        "time."
    )
    step_too_small = (
        "step_too_small: The integration step is below the precision of the times. Measure time "
        "from a nearby origin, or use float64."
    )
    max_steps_reached = (
        "max_steps_reached: An interval needs more steps than `max_steps`. Raise it, or set it to "
        "None."
    )
    solver_failed = (
        "solver_failed: The Diffrax solver failed. Try a smaller step or another solver."
    )
    no_steady_state = (
        "no_steady_state: The Riccati equation has no stabilising solution. Every state that does "
        "not decay must be observed, and one that neither grows nor decays needs noise. "
        "KalmanFilter needs neither."
    )
    uneven_times = (
        "uneven_times: The observations are not a whole number of the steady-state filter's steps "
        "apart. Give it their spacing as `step`, or use KalmanFilter."
    )
    particles_lost = (
        "particles_lost: No particle can explain an observation. Give the observation some noise, "
        "check it for outliers, or use more particles."
    )
    unusable_replicates = (
        "unusable_replicates: The pathspace filter needs values at three or more times, one row "
        "for each time, and replicates at one of them. Without replicates, pass `variance`."
    )
    too_stiff = (
        "too_stiff: The dynamics are too fast for the integration step, which is unstable. Take a "
        "smaller step, declare the fast states in `decay_rates`, or give the Integrator an "
        "implicit solver such as `diffrax.Kvaerno5()`."
    )
    prior_too_wide = (
        "prior_too_wide: An observation shrank an sd by more than float32 can follow. Narrow the "
        "prior, make those states `Diffuse`, or use float64."
    )
    start_unknown = (
        "start_unknown: The observations do not fix every diffuse state. Give more of them, or "
        "give the states that are never seen an ordinary prior."
    )
    unresolved_times = (
        "unresolved_times: The float type cannot tell these times apart. Measure time from a "
        "nearby origin, or use float64."
    )
    nonfinite_likelihood = (
        "nonfinite_likelihood: The filter gave a likelihood of NaN. Check its `update`."
    )
    invalid_probabilities = (
        "invalid_probabilities: The prior, and each row of the switches, must be probabilities "
        "that add up to one."
    )
    paths_collapsed = (
        "paths_collapsed: The particle smoother's paths descend from too few particles, so their "
        "spread is too small. Give a transition that has `sample` a `log_density`, with a row of "
        "data for every step. Otherwise give every state some noise, use more particles, or smooth "
        "a shorter series. `filter` is not affected."
    )


def first_failure(earlier: RESULTS, later: RESULTS) -> RESULTS:
    """The first cause is the useful one; what follows it is a consequence."""
    return RESULTS.where(earlier == RESULTS.successful, later, earlier)


def require(holds: Bool[ArrayLike, ""], otherwise: RESULTS) -> RESULTS:
    return RESULTS.where(holds, RESULTS.successful, otherwise)
