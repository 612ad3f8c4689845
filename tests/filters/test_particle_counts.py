"""Models of counts: forecasts, diagnostics, fitting and particle MCMC, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import scipy.stats
from numpy.testing import assert_allclose

import cfjax
from cfjax.learning.discrete import draws_jump
from cfjax.models import LinearObservation

pytestmark = pytest.mark.xdist_group("particle")
KEY = jax.random.key(0)


class Coin(cfjax.AbstractTransition):
    chance: jax.Array

    def sample(self, t, x, u, key):
        return (jax.random.uniform(key, x.shape) < self.chance).astype(x.dtype)


class Density(cfjax.AbstractObservation):
    rate: jax.Array

    def log_density(self, t, x, u, y):
        return jax.scipy.stats.poisson.logpmf(y[0], self.rate * (1 + x[0]))


class Counts(Density):
    def sample(self, t, x, u, key):
        return jax.random.poisson(key, self.rate * (1 + x[0]))


def coins(observation):
    return cfjax.Model(Coin(jnp.array(0.5)), observation, cfjax.Gaussian([0.0], 0.0))


@pytest.mark.slow
def test_counts_are_forecast_with_their_derivative():
    method = cfjax.ParticleFilter(20_000, key=KEY)

    def moments(rate):
        model = coins(Counts(rate))
        seen = cfjax.forecast(method, model, method.init(model), [1.0]).observations
        return jnp.array([seen.mean[0, 0], seen.sd[0, 0] ** 2])

    values, slopes = jax.jit(lambda rate: jax.jvp(moments, (rate,), (1.0,)))(4.0)
    assert_allclose(values, [1.5 * 4, 1.5 * 4 + 4**2 / 4], rtol=0.03)
    assert_allclose(slopes, [1.5, 1.5 + 4 / 2], rtol=0.1)


def test_lost_track_judges_counts_or_refuses():
    method = cfjax.ParticleFilter(200, key=KEY)
    data = cfjax.Data(np.arange(1, 6), [3, 9, np.nan, 4, 7], start=0.0)

    def lost(kind, rate):
        return cfjax.lost_track(cfjax.filter(method, coins(kind(rate)), data))[-1]

    # At the last rate every particle predicts zero, with no spread.
    found = jax.vmap(lambda rate: lost(Counts, rate))(jnp.array([4.0, 0.3, 1e-9]))
    assert found.tolist() == [False, True, True]
    with pytest.raises(TypeError, match="`sample`"):
        jax.eval_shape(lambda: lost(Density, jnp.array(4.0)))


@pytest.mark.parametrize(
    "method",
    [
        cfjax.ExtendedFilter(),
        cfjax.SteadyStateFilter(),
        cfjax.JointFilter(cfjax.CubatureFilter(), {"dynamics.chance": cfjax.Real()}),
    ],
)
def test_a_sample_is_never_ignored_in_silence(method):
    class Both(Coin):
        def transition(self, t, x, u):
            return 0 * x + self.chance

        def noise(self, t, x, u):
            return 0.5

    model = coins(LinearObservation([[1.0]], 1.0))
    with pytest.raises(TypeError, match="ParticleFilter"):
        method.init(model)
    both = cfjax.Model(Both(jnp.array(0.5)), model.observation, model.prior)
    with pytest.warns(UserWarning, match="ignores the `sample` of Both"):
        jax.eval_shape(lambda: method.init(both).time)


def test_a_transition_needs_its_moments_or_a_sample():
    class Half(cfjax.AbstractTransition):
        def transition(self, t, x, u):
            return x

    with pytest.raises(TypeError, match="or `sample`"):
        Half()


TOSSES = cfjax.Data(np.arange(1, 11), [1, 1, 0, 1, 1, 1, 0, 1, 1, 1.0], start=0.0)
SEEN = coins(LinearObservation([[1.0]], 0.1))
CHANCE = {"dynamics.chance": cfjax.Interval(0.0, 1.0)}


@pytest.mark.slow
def test_fit_sees_through_discrete_draws_though_a_prior_has_a_slope():
    def log_prior(model):
        return 2 * jnp.log(1 - model.dynamics.chance)

    given = cfjax.ParticleFilter(4000, key=KEY), SEEN, TOSSES, CHANCE
    with pytest.warns(UserWarning, match="jumps"):
        found = cfjax.fit(*given, log_prior=log_prior, optimiser=optax.adam(0.05))
    assert found.converged and found.standard_errors is None
    assert found.model.dynamics.chance == pytest.approx(8 / 12, abs=0.04)
    with pytest.raises(ValueError, match="no standard errors"):
        cfjax.fit(*given, log_prior=log_prior, standard_errors=True)


def test_fit_sees_through_a_loss_of_steps():
    def loss(model, _):
        return (jnp.round(100 * model.dynamics.chance) - 80) ** 2

    with pytest.warns(UserWarning, match="jumps"):
        found = cfjax.fit(loss, SEEN, None, CHANCE, optimiser=optax.adam(0.05))
    assert found.converged and found.model.dynamics.chance == pytest.approx(0.8, abs=0.005)


def test_smooth_draws_keep_their_gradient():
    class Clipped(Coin):
        def sample(self, t, x, u, key):
            return jnp.maximum(self.chance * (x + jax.random.laplace(key, x.shape)) - 0.3, 0)

    model = cfjax.Model(Clipped(jnp.array(0.5)), SEEN.observation, SEEN.prior)
    assert not draws_jump(cfjax.Objective(cfjax.ParticleFilter(9, key=KEY), model, TOSSES, CHANCE))


def test_particle_mcmc_finds_the_exact_posterior_of_several_series_with_few_particles():
    series = [cfjax.Data([1], [value], start=0.0) for value in (1.0, 0.0, 1.0, 1.0)]
    method = cfjax.ParticleFilter(4, key=KEY)
    objective = cfjax.Objective(method, SEEN, cfjax.stack_series(series), CHANCE)
    sampler, start = cfjax.particle_mcmc(objective, 1.5), objective.position

    def chain(key):
        def step(state, key):
            state, _ = sampler.step(key, state)
            return state, objective.model_at(state.position).dynamics.chance

        return jax.lax.scan(step, sampler.init(start, key), jax.random.split(key, 6000))[1][200:]

    draws, exact = jax.jit(jax.vmap(chain))(jax.random.split(KEY, 8)), scipy.stats.beta(4, 2)
    assert_allclose([draws.mean(), draws.std()], [exact.mean(), exact.std()], atol=0.01)
    with pytest.warns(UserWarning, match=r"frozen.*particle_mcmc"):
        jax.eval_shape(objective.logdensity, start)
    with pytest.raises(TypeError, match="ParticleFilter"):
        cfjax.particle_mcmc(cfjax.Objective(cfjax.KalmanFilter(), SEEN, TOSSES, CHANCE), 1.0)
