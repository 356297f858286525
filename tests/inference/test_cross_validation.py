"""`cross_validate` against closed forms. benchmarks/checks.py measures its level."""

import warnings

import numpy as np
import pytest
from examples import GROWTH, PRIORS, UNIT, Counted, constant, growth
from scipy import stats

import bvmlib as bvm
from bvmlib._tasks.cross_validate import claim_of

pytestmark = pytest.mark.filterwarnings("error")


def test_a_level_under_a_hard_tolerance():
    """Without a point, the level is uniform between the others' limits."""
    y, eps = np.array([0.3, 0.45, 0.5, 0.52, 0.69]), np.array([0.2, 0.2, 0.3, 0.3, 0.2])
    fit = bvm.calibrate(constant, bvm.Data.certain(range(5), y), UNIT, bvm.Within(eps), seed=0)
    table = bvm.cross_validate(fit).table
    for point, row in table.iterrows():
        low, high = np.delete(y - eps, point).max(), np.delete(y + eps, point).min()
        assert abs(row.predicted - (low + high) / 2) <= 4 * row.predicted_error < 0.02
        assert abs(row.probability - 0.01 / (high - low)) <= 4 * row.probability_error + 1e-9
        assert row.error == abs(row.predicted - y[point])


def test_the_error_bars_of_linear_regression():
    x = np.linspace(0, 1, 8)
    basis, misses = np.column_stack([x**0, x]), []
    for seed in range(15):
        y = np.random.default_rng(seed).normal(1 + x, 0.1)
        priors = {"a": stats.norm(0, 3), "b": stats.norm(0, 3)}
        data = bvm.Data.normal(x, y, 0.1)
        fit = bvm.calibrate(lambda x, a, b: a + b * x, data, priors, bvm.Exact(), seed=seed)
        for point, row in bvm.cross_validate(fit).table.iterrows():
            rest, values = np.delete(basis, point, axis=0), np.delete(y, point)
            mean = np.linalg.solve(rest.T @ rest + np.eye(2) * 0.01 / 9, rest.T @ values)
            misses.append((row.predicted - basis[point] @ mean) / row.predicted_error)
            assert np.isnan(row.probability)
    assert 0.75 < np.std(misses) < 1.25


def quintic(x, a, b, c, d, e, f):
    u = (x - 175) / 125
    return a + u * (b + u * (c + u * (d + u * (e + u * f))))


@pytest.fixture(scope="module")
def interpolated():
    data = bvm.Data.certain(np.arange(50, 301, 50), [2.61, 4.19, 6.2, 7.85, 9.51, 12.05])
    priors = dict.fromkeys("abcdef", stats.uniform(-20, 40))
    return bvm.calibrate(quintic, data, priors, bvm.Within(0.05), seed=0)


@pytest.mark.slow
def test_points_of_high_leverage_are_refitted(interpolated):
    """Without a point, the curve is uniform at all six x, as far as the priors allow."""
    y, rng = interpolated.data.y, np.random.default_rng(0)
    to_coefficients = np.linalg.inv(np.vander(np.linspace(-1, 1, 6)))
    with warnings.catch_warnings():  # at either end, the posterior sd is ten times the error
        warnings.filterwarnings("ignore", "The held-out errors are imprecise")
        table = bvm.cross_validate(interpolated, progress=False).table
    for point, row in table.iterrows():
        curves = y + rng.uniform(-1, 1, (200_000, 6)) * np.where(np.arange(6) == point, 30, 0.05)
        exact = curves[np.abs(curves @ to_coefficients.T).max(axis=1) < 20, point]
        error = np.hypot(row.predicted_error, stats.sem(exact))
        assert abs(row.predicted - exact.mean()) < 4 * error < 0.25 * exact.std()


def test_nothing_is_claimed_if_the_budget_forbids_a_refit(interpolated):
    with pytest.warns(bvm.UnreliableWarning, match="No tolerance can be claimed"):
        held_out = bvm.cross_validate(interpolated, max_evaluations=3000)
    assert np.isnan(held_out.tolerance(0.8))
    assert claim_of(held_out) is None


def line(x, a, b):
    return a + b * x


def fitted_line(data):
    return bvm.calibrate(line, data, dict.fromkeys("ab", stats.norm(0, 30)), bvm.Exact(), seed=0)


def test_replicates_are_left_out_together():
    rng, x = np.random.default_rng(0), np.repeat(np.arange(7.0), 3)
    y = rng.normal(x + np.repeat(rng.normal(0, 0.3, 7), 3), 0.02)
    held_out = bvm.cross_validate(fitted_line(bvm.Data.normal(x, y, 0.3)))
    table = held_out.table
    refits = [np.polyval(np.polyfit(x[x != at], y[x != at], 1), at) for at in x]
    assert np.all(np.abs(table.predicted - refits) < 4 * table.predicted_error)
    with pytest.warns(bvm.UnreliableWarning, match=r"7 groups.* takes 19\. .* at 0\.875 at most"):
        assert held_out.tolerance(0.95) == table.error.max()
    assert held_out.tolerance(0.5) == np.sort(table.error)[11]  # four of eight groups
    assert claim_of(held_out)[1:] == (0.87, 7)


def test_groups_take_any_labels():
    x = np.arange(12.0)
    y, days = np.random.default_rng(0).normal(x, 0.1), np.tile(["Mon", "Tue", "Wed"], 4)
    fit = fitted_line(bvm.Data.normal(x, y, 0.1))
    table = bvm.cross_validate(fit, groups=days).table
    refits = [
        np.polyval(np.polyfit(x[days != days[i]], y[days != days[i]], 1), i) for i in range(12)
    ]
    assert np.all(np.abs(table.predicted - refits) < 4 * table.predicted_error)
    for groups, message in [
        (days[:5], "each of the 12 points"),
        ([1] * 12, "two different labels"),
        ([*days[:11], None], "no label for position 11"),
    ]:
        with pytest.raises(ValueError, match=message):
            bvm.cross_validate(fit, groups=groups)


def test_the_claim_is_for_measured_values():
    x = np.linspace(-6, 3.4, 40)
    y = np.random.default_rng(0).normal(x, 0.1)
    data = bvm.Data.normal(x, np.maximum(y, 1.5), 0.1, censored=np.where(y < 1.5, "<", ""))
    held_out = bvm.cross_validate(fitted_line(data))
    errors = np.sort(held_out.table.error[y >= 1.5])
    assert len(errors) == 8
    assert held_out.tolerance(0.7) == errors[6] > 0.05
    assert claim_of(held_out, scale=2).tolerance == errors[7] / 2


def test_too_few_points_for_a_level_are_named():
    held_out = bvm.cross_validate(growth(bvm.Within(0.03)))
    errors = held_out.table.error
    assert held_out.tolerance(0.875) == errors.max()
    assert held_out.tolerance(0.5) == np.sort(errors)[3]
    assert held_out.tolerance(0.875, relative=True) == (errors / GROWTH.y).max()
    with pytest.raises(ValueError, match=r"7 points are too few .* takes 19\. .* at most 0\.875"):
        held_out.tolerance()


def test_every_value_of_many_messy_points_is_predicted(tmp_path):
    rng, t = np.random.default_rng(0), np.linspace(1, 2, 70)
    cells = np.column_stack([t, rng.normal(t, 0.01), rng.normal(20 * t, 1)]).round(3).astype(str)
    cells[5, 1], cells[6, 2] = "", "<50"
    (tmp_path / "a.csv").write_text("t,small,big\n" + "\n".join(map(",".join, cells)))
    noise = [stats.halfnorm(0, 1), stats.halfnorm(0, 5)]
    with pytest.warns(UserWarning, match="missing in row 7"):
        data = bvm.read_data(tmp_path / "a.csv", "t", ["small", "big"], sigma=noise)
    priors = {"a": stats.norm(1, 1), "b": stats.norm(20, 5)}
    fit = bvm.calibrate(
        lambda t, a, b: np.stack([a * t, b * t], -1), data, priors, bvm.Exact(), seed=0
    )
    held_out = bvm.cross_validate(fit)
    table = held_out.table.set_index(["row", "output"])
    assert len(table) == 139
    assert (7, "small") not in table.index
    assert table.error[8, "big"] == 0
    assert held_out.tolerance(0.9) == pytest.approx([0.0165, 1.65], rel=0.25)


def test_an_emulated_fit_takes_few_runs_and_gives_the_same():
    model = Counted()
    fit = bvm.calibrate(model, GROWTH, PRIORS, bvm.Within(0.025), sampler="emulator", seed=0)
    emulated = bvm.cross_validate(fit).table
    assert model.calls <= 2 * fit.evaluations + 1
    real = bvm.cross_validate(growth(bvm.Within(0.025))).table
    errors = np.hypot(emulated.predicted_error, real.predicted_error)
    assert np.all(np.abs(emulated.predicted - real.predicted) < 4 * errors)


def test_with_nothing_free_the_errors_are_the_residuals():
    fit = bvm.calibrate(constant, bvm.Data.certain([0, 1], [0.4, 0.7]), {"a": 0.5}, bvm.Within(1))
    assert bvm.cross_validate(fit).table.error.tolist() == pytest.approx([0.1, 0.2])


def test_imprecise_errors_warn_and_a_whole_curve_rule_is_refused():
    with pytest.warns(bvm.UnreliableWarning, match="errors are imprecise"):
        level = bvm.Data.certain(range(3), [0.5, 0.501, 0.502])
        bvm.cross_validate(bvm.calibrate(constant, level, UNIT, bvm.Within(0.45), seed=0))
    with pytest.raises(ValueError, match="judges the whole curve"):
        bvm.cross_validate(growth(bvm.Rule(lambda p, o: abs(p - o).max(), 0.03)))
