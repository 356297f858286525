"""Problems that the sampler gets wrong without one of its special cases."""

import numpy as np
import pytest
from scipy import stats

import bvmlib as bvm
from benchmarks import error_bars
from benchmarks.problems.hard import HARD


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["Blade", "Stairs", "Speck", "Clause", "Well", "Loose", "Eight schools"]
)
def test_it_is_right_without_a_warning(name):
    runs = error_bars.run(HARD[name](), range(2))
    assert not runs.warned.any()
    assert np.all(np.abs(runs.misses) < 4 * runs.errors)


@pytest.mark.slow
def test_an_unknown_noise_does_not_hide_the_best_fit():
    """The walkers alone miss it half of the time."""
    runs = error_bars.run(HARD["Toy model, unknown noise"](), range(6))
    assert not runs.warned.any()
    assert np.all(np.abs(runs.misses) < 4 * runs.errors)


def test_a_budget_too_small_to_find_the_best_fit_says_so():
    problem = HARD["Toy model, unknown noise"]().problem
    for seed in range(6):
        with pytest.warns(UserWarning) as caught:
            bvm.calibrate(*problem, max_evaluations=1000, seed=seed)
        assert any("a better fit elsewhere" in str(warning.message) for warning in caught)


def test_rough_climbs_do_not_make_several_minima_out_of_one():
    x = np.linspace(0, 120, 3000)
    y = 10 * np.exp(-0.045 * x) + np.random.default_rng(0).normal(0, 0.2, len(x))
    data = bvm.Data.normal(x, y, stats.halfnorm(0, 2))
    priors = {"c": stats.uniform(0, 30), "k": stats.loguniform(1e-3, 1)}
    fit = bvm.calibrate(
        lambda x, c, k: c * np.exp(-k * x), data, priors, bvm.Exact(), max_evaluations=2000, seed=0
    )
    assert not fit.warnings
    assert fit.samples["k"].mean() == pytest.approx(0.045, rel=0.01)


@pytest.mark.slow
def test_heavy_tails_do_not_hide_the_best_fit():
    model, data, priors, rule = HARD["Toy model, unknown noise"]().problem
    cauchy = bvm.Data.from_distribution(data.x, stats.cauchy(data.y, 0.4))
    for seed in range(8):
        fit = bvm.calibrate(model, cauchy, priors, rule, seed=seed)
        assert abs(fit.samples["a4"].median() - 10) < 0.1  # as the data were generated


def test_it_feels_its_way_off_a_nearly_flat_region():
    """It can lose one of the two wells, which the error-bar study records."""
    runs = error_bars.run(HARD["Two wells"](), range(2))
    assert np.all(runs.misses[:, 0] > np.log(0.5) - 4 * runs.errors[:, 0])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["16 small corners", "16 unguided corners"])
def test_it_keeps_most_modes_or_warns(name):
    runs = error_bars.run(HARD[name](), range(3))
    assert np.all(runs.warned | (runs.misses[:, 0] > np.log(0.5)))


def test_a_search_that_ends_on_a_plateau_says_that_it_may_have_missed():
    def model(x, a):
        return np.minimum(np.floor(abs(a - 7)), 1)

    with pytest.raises(bvm.NoAgreementError, match="misfit is flat.*may have missed"):
        data, priors = bvm.Data.certain([0], [0]), {"a": stats.norm()}
        bvm.calibrate(model, data, priors, bvm.Within(0.1), seed=0)


def test_a_poor_fit_among_several_minima_says_that_a_better_may_exist():
    """The right pair of frequencies fills about a millionth of the prior."""

    def model(x, slow, fast):
        return np.sin(slow * x) * np.sin(fast * x)

    x = np.random.default_rng(0).uniform(0, 10, 40)
    data = bvm.Data.normal(x, model(x, 170, 410), 0.1)
    priors = {"slow": stats.uniform(0, 300), "fast": stats.uniform(300, 300)}
    with pytest.warns(bvm.UnreliableWarning) as caught:
        bvm.calibrate(model, data, priors, bvm.Exact(), seed=0, max_evaluations=3000)
    assert any("much better fit may exist" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("budget", [None, 1000])
def test_a_poor_fit_with_one_minimum_gives_no_such_warning(budget):
    x = np.linspace(0, 10, 40)
    problem = bvm.Data.normal(x, x**2, 0.1), {"a": stats.norm(0, 9), "b": stats.norm(0, 9)}
    options = {"seed": 0, "max_evaluations": budget}
    assert not bvm.calibrate(lambda x, a, b: a * x + b, *problem, bvm.Exact(), **options).warnings
