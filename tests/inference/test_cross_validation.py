"""`cross_validate` against closed forms. benchmarks/checks.py measures its level."""

import numpy as np
import pytest
from examples import GROWTH, PRIORS, UNIT, Counted, constant, growth
from scipy import stats

import bvmlib as bvm
from benchmarks import checks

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


def test_the_tolerance_holds_at_its_level():
    shares = [checks.held("Saturation, uniform scatter", "none", seed) for seed in range(25)]
    assert checks.LEVEL - 2 * stats.sem(shares) < np.mean(shares) < 0.98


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


def test_a_starved_run_warns_and_a_whole_curve_rule_is_refused():
    with pytest.warns(bvm.UnreliableWarning, match="errors are imprecise"):
        bvm.cross_validate(growth(bvm.Within(0.02)), max_evaluations=200)
    with pytest.raises(ValueError, match="judges the whole curve"):
        bvm.cross_validate(growth(bvm.Rule(lambda p, o: abs(p - o).max(), 0.03)))
