"""Problems on which a filter can be wrong and still report success."""

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cfjax
from cfjax.models import LinearDynamics, LinearObservation, LinearTransition

pytestmark = pytest.mark.xdist_group("wrong-answers")
KEY = jax.random.key(0)


class Seen(cfjax.AbstractObservation):
    function: object = eqx.field(static=True)

    def mean(self, t, x, u):
        return self.function(x)

    def noise(self, t, x, u):
        return 0.1


class Flow(cfjax.AbstractDynamics):
    velocity: object = eqx.field(static=True)
    spread: object = eqx.field(static=True, default=lambda x: 0.0)

    def drift(self, t, x, u):
        return self.velocity(x)

    def diffusion(self, t, x, u):
        return self.spread(x)


@pytest.mark.parametrize(
    ("dtype", "prior_sd"), [("float32", 1e2), ("float32", 1e3), ("float64", 1e8)]
)
@pytest.mark.parametrize(
    "method", [cfjax.KalmanFilter(), cfjax.UnscentedFilter()], ids=["kalman", "unscented"]
)
def test_the_smoother_under_a_wide_prior(method, dtype, prior_sd):
    matrix, values = np.array([[1.0, 1], [0, 1]]), np.random.default_rng(0).normal(size=40)
    # The posterior of all 80 numbers at once, from their precision.
    steps = (np.eye(80)[2:] - np.kron(np.eye(40), matrix)[:-2]) / 0.01
    seen = np.eye(80)[::2] / 0.1
    covariance = np.linalg.inv(steps.T @ steps + seen.T @ seen)
    model = cfjax.Model(
        LinearTransition(matrix, 0.01),
        LinearObservation([[1.0, 0]], 0.1),
        cfjax.Gaussian(np.zeros(2), prior_sd),
    )
    given = jax.tree.map(lambda x: x.astype(dtype), (model, cfjax.Data(np.arange(40.0), values)))
    smoothed = cfjax.smooth(method, *given).smoothed
    assert smoothed.sd[0, 1] == pytest.approx(0.01908, rel=0.005)
    assert_allclose(smoothed.sd.ravel(), np.sqrt(np.diag(covariance)), rtol=0.005)
    assert_allclose(smoothed.mean.ravel(), covariance @ seen.T @ values / 0.1, atol=1e-3)


@pytest.mark.parametrize("flat", [jnp.sign, jnp.round, lambda x: jnp.where(x > 0, 1.0, 0.0)])
def test_the_kalman_filter_refuses_what_is_flat_but_not_linear(flat):
    prior, data = cfjax.Gaussian([0.5], 1.0), cfjax.Data([0.0, 1.0], [0.1, 0.2])
    for model in (
        cfjax.Model(LinearTransition([[1.0]], 0.1), Seen(flat), prior),
        cfjax.Model(Flow(lambda x: -flat(x)), Seen(lambda x: x), prior),
    ):
        with pytest.raises(TypeError, match="needs a linear"):
            cfjax.filter(cfjax.KalmanFilter(), model, data)


class Counts(cfjax.AbstractObservation):
    def log_density(self, t, x, u, y):
        return jax.scipy.stats.poisson.logpmf(y, jnp.exp(x))


def test_a_density_is_never_ignored_in_silence():
    class Both(Seen):
        def log_density(self, t, x, u, y):
            return -jnp.abs(y - x)

    parts = LinearTransition([[1.0]], 0.1), cfjax.Gaussian([0.0], 1.0)
    data = cfjax.Data([0.0], [3.0])
    with pytest.warns(UserWarning, match="log_density"):
        cfjax.filter(
            cfjax.CubatureFilter(), cfjax.Model(parts[0], Both(lambda x: x), parts[1]), data
        )
    model = cfjax.Model(parts[0], Counts(), parts[1])
    with pytest.raises(TypeError, match="ParticleFilter"):
        cfjax.filter(cfjax.CubatureFilter(), model, data)
    x = np.linspace(-8, 8, 4001)
    exact = np.log(np.trapezoid(np.exp(3 * x - np.exp(x) - x**2 / 2), x) / 6 / np.sqrt(2 * np.pi))
    found = cfjax.filter(cfjax.ParticleFilter(20_000, key=KEY), model, data)
    assert found.log_likelihood == pytest.approx(exact, abs=0.03)


def test_a_stiff_model_is_right_or_fails():
    model = cfjax.Model(
        LinearDynamics([[-1000, 1000], [0, -0.5]], [1, 0.3]),
        LinearObservation([[1.0, 0]], 0.05),
        cfjax.Gaussian([0.0, 1], 0.3),
    )
    times = np.arange(11) / 2
    data = cfjax.Data(times, np.exp(-times / 2))
    exact = float(cfjax.filter(cfjax.KalmanFilter(), model, data).log_likelihood)
    assert exact == pytest.approx(1.35, abs=0.01)
    assert not cfjax.filter(cfjax.LevelSetFilter(cfjax.Integrator(0.1)), model, data).successful
    careful = cfjax.Integrator(
        0.1, solver=diffrax.Kvaerno5(), controller=diffrax.PIDController(1e-8, 1e-8)
    )
    found = cfjax.filter(cfjax.LevelSetFilter(careful), model, data)
    assert not found.successful or found.log_likelihood == pytest.approx(exact, abs=0.02)


def test_particles_that_turn_nan_are_a_failure():
    def likelihood(rate, root):
        dynamics = Flow(lambda x: rate * (0.04 - x), lambda x: 0.25 * root(x))
        model = cfjax.Model(dynamics, LinearObservation([[1.0]], 0.02), cfjax.Gaussian([0.04], 0))
        method = cfjax.ParticleFilter(2000, cfjax.Integrator(0.05), key=KEY)
        return cfjax.filter(method, model, cfjax.Data([6.0], [0.04], start=0.0))

    assert likelihood(1.0, jnp.sqrt).result == cfjax.RESULTS.nonfinite_state
    clipped = likelihood(1.0, lambda x: jnp.sqrt(jnp.maximum(x, 0)))
    assert clipped.log_likelihood == pytest.approx(2.34, abs=0.1)


@pytest.mark.parametrize("size", [2, 5])
def test_idle_states_leave_the_second_order_mean_alone(size):
    dynamics = Flow(lambda x: jnp.zeros(size).at[1].set(x[0] ** 2))
    model = cfjax.Model(dynamics, Seen(lambda x: x[:1]), cfjax.Gaussian(np.zeros(size), 1.0))
    for second_order, expected in (False, 1 / size), (True, 1):
        method = cfjax.LevelSetFilter(cfjax.Integrator(0.1), second_order=second_order)
        moved = method.predict(model, method.init(model), 1.0)
        assert moved.estimate.mean[1] == pytest.approx(expected, abs=1e-6)


class Turning(cfjax.AbstractTransition):
    def transition(self, t, x, u):
        return cfjax.wrap(x + 0.1)

    def noise(self, t, x, u):
        return 0.01

    def state_difference(self, x, other):
        return cfjax.wrap(x - other)


@pytest.mark.parametrize(
    "method",
    [
        cfjax.UnscentedFilter(),
        cfjax.CubatureFilter(),
        cfjax.ExtendedFilter(),
        cfjax.EnsembleFilter(4000, key=KEY),
        cfjax.ParticleFilter(4000, key=KEY),
    ],
    ids=lambda method: type(method).__name__,
)
def test_a_state_that_is_an_angle(method):
    model = cfjax.Model(Turning(), Seen(lambda x: x), cfjax.Gaussian([3.0], 0.1))
    moved = method.predict(model, method.init(model), 1.0).estimate
    assert_allclose([cfjax.wrap(moved.mean[0] - 3.1), moved.sd[0]], [0, 0.1005], atol=0.005)


def test_a_lost_filter_is_noticed():
    model = cfjax.Model(
        LinearTransition([[0.9]], 0.3), LinearObservation([[1.0]], 0.5), cfjax.Gaussian([0.0], 0.7)
    )
    rng, states = np.random.default_rng(0), np.zeros((50, 200))
    for k in range(1, 200):
        states[:, k] = 0.9 * states[:, k - 1] + 0.3 * rng.normal(size=50)
    values = states + 0.5 * rng.normal(size=states.shape)
    values[0, 120:] += 12
    run = jax.vmap(
        lambda y: cfjax.filter(cfjax.KalmanFilter(), model, cfjax.Data(np.arange(200), y))
    )
    lost = cfjax.lost_track(run(values))
    assert lost[0, 120:].all() and not lost[0, :120].any() and not lost[1:].any()


def test_fit_leaves_the_plateau_of_a_tiny_variance(shared_data):
    flows = np.loadtxt(shared_data / "nile.csv", delimiter=",", skiprows=1)[:, -1]
    model = cfjax.Model(
        LinearTransition([[1.0]], 100.0),
        LinearObservation([[1.0]], 0.1),
        cfjax.Gaussian([0.0], 1e4),
    )
    learn = dict.fromkeys(("dynamics.noise_factor", "observation.noise_factor"), cfjax.Positive())
    data = cfjax.Data(np.arange(100.0), flows)
    found = cfjax.fit(cfjax.KalmanFilter(), model, data, learn, standard_errors=False)
    assert found.converged and found.loss == pytest.approx(642.7, abs=0.05)
    sds = [found.model.observation.noise_factor, found.model.dynamics.noise_factor]
    assert_allclose(np.square(sds), [15_099, 1469], rtol=0.02)


def test_learn_names_single_entries():
    def loss(model, _):
        return jnp.sum((model.matrix - 3) ** 2)

    start = LinearTransition(np.eye(2), 1.0)
    found = cfjax.fit(loss, start, None, {"matrix[0, 1]": cfjax.Real()})
    assert_allclose(found.model.matrix, [[1, 3], [0, 1]], atol=1e-3)


def test_an_sde_solver_and_a_pytree_state_say_what_to_do():
    with pytest.raises((TypeError, ValueError), match="leave `solver` out"):
        cfjax.Integrator(0.1, solver=diffrax.ShARK())
    with pytest.raises((TypeError, ValueError), match="ravel_pytree"):
        cfjax.Gaussian({"x": 1.0, "v": 0.0}, 1.0)


def test_a_function_is_not_taken_for_linear_by_its_name():
    @jax.jit
    def wrap(x):
        return jnp.floor(x)

    class Coarse(cfjax.AbstractObservation):
        def mean(self, t, x, u):
            return wrap(x)

        def noise(self, t, x, u):
            return 1.0

    model = cfjax.Model(LinearTransition([[1.0]], 1.0), Coarse(), cfjax.Gaussian([0.0], 1.0))
    with pytest.raises(TypeError, match="needs a linear observation"):
        cfjax.filter(cfjax.KalmanFilter(), model, cfjax.Data([0], [1.0]))
