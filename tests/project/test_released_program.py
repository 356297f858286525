"""A program written for release 0.1.0, whose answers are known without the library.

The record of signatures cannot tell whether an argument keeps its meaning. This can. It passes on
that release, so a failure here is mended in the library, never here.
"""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import bvmlib as bvm
from bvmlib import paper

# A level within eps of both 4 and 5 lies in [5 − eps, 4 + eps], so Z = (2 eps − 1) / 10.
DATA, PRIORS = bvm.Data.certain([0, 1], [4, 5]), {"a": stats.uniform(0, 10)}


def level(x, a):
    return a + 0 * x


@pytest.fixture(scope="module")
def fit():
    """Its posterior is uniform from 3 to 6."""
    return bvm.calibrate(level, DATA, PRIORS, bvm.Within(2), seed=0, draws=3000)


def test_data():
    normal = bvm.Data.normal([0, 1, 2], [4, 5, 6], [1, 2, 3])
    low, high = normal.interval(0.6827)
    assert (high - low) / 2 == approx([1, 2, 3], rel=1e-3)
    assert normal.sample(4000, seed=0).std(axis=0) == approx([1, 2, 3], rel=0.05)
    assert normal[[0, 2]].y.tolist() == [4, 6]
    assert bvm.Data.uniform([0], [1], [4]).y.tolist() == [2.5]
    skewed = bvm.Data.from_distribution([0], stats.expon([0]))
    assert (skewed.kind, skewed.y[0]) == ("distribution", approx(np.log(2)))


@pytest.mark.filterwarnings("ignore")
def test_a_gap_in_one_output_leaves_its_row_out():
    data = bvm.Data.certain([0, 1, 2], [4, np.nan, 5])
    assert (len(data), data.x.tolist(), data.y.tolist()) == (2, [0, 2], [4, 5])
    assert bvm.log_likelihood([4, 6], data, bvm.Within([0.1, 0.1, 2])).value == 0


def test_reading(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("t;y;sd;top\n1;2,5;0,5;3\n2;3,5;1;5\n")
    data = bvm.read_data(path, "t", "y", sigma="sd", decimal=",", delimiter=";")
    assert data.interval(0.6827)[1] == approx([3, 4.5], rel=1e-3)
    assert bvm.read_data(path, "t", low="y", high="top").y.tolist() == [2.75, 4.25]


@pytest.mark.parametrize(
    ("holds", "fails"),
    [
        (bvm.Within(3), bvm.Within(2.9)),
        (bvm.Within([0, 1, 1, 3]), bvm.Within([3, 1, 1, 0])),
        (bvm.MeanError(1.25), bvm.MeanError(1.2)),
        (bvm.MostlyWithin(1, 0.75, 3), bvm.MostlyWithin(1, 0.8, 3)),
        (bvm.MostlyWithin(1.5, 0.5, 2), bvm.MostlyWithin(1.5, 0.5, 1.9)),
        (bvm.Rule(lambda p, o: p[3] > o[3]), bvm.Rule(lambda p, o: p[3] < o[3])),
        (bvm.Rule(lambda p, o: p.sum(), 3), bvm.Rule(lambda p, o: p.sum(), 2.9)),
        (bvm.Within(1) | ~bvm.Within(2), bvm.Within(3) & bvm.MeanError(1)),
    ],
)
def test_rules(holds, fails):
    predicted, observed = np.array([0.0, 1, -1, 3]), np.zeros(4)
    assert holds(predicted, observed)
    assert not fails(predicted, observed)


def test_likelihoods():
    data, normal = bvm.Data.normal([0], [1], 2), stats.norm(1, 2)
    assert bvm.log_likelihood([2], data, bvm.Exact()).value == approx(normal.logpdf(2))
    share = normal.cdf(3) - normal.cdf(1)
    assert tuple(bvm.log_likelihood([2], data, bvm.Within(1))) == approx((np.log(share), 0))
    value, error = bvm.log_likelihood([2], data, bvm.Within(1), seed=0, data_draws=1000)
    assert error == approx(np.sqrt((1 / share - 1) / 1000), rel=0.2)
    assert value == approx(np.log(share), abs=4 * error)


def test_a_calibration(fit):
    assert fit.log_evidence == approx(np.log(0.3), abs=4 * fit.log_evidence_error)
    assert (fit.samples.shape, fit.seed, fit.sampler, fit.warnings) == ((3000, 1), 0, "smc", ())
    row = fit.summary().loc["a", ["mean", "sd", "2.5%", "97.5%"]]
    assert row.tolist() == approx([4.5, 0.866, 3.075, 5.925], abs=0.08)
    assert fit.predict([7, 8, 9], draws=5) == approx(np.tile(fit.samples[:5], 3))
    assert np.ravel(fit.envelope([7], 0.5)) == approx([3.75, 4.5, 5.25], abs=0.1)
    assert np.ravel(fit.envelope([7], 0.9545, band="sd")) == approx([2.77, 4.5, 6.23], abs=0.15)
    assert fit.coverage(0.5, bvm.Data.certain([0, 1, 2, 3], [3.2, 4, 4.5, 5])).value == 0.75


def test_the_centre_of_an_envelope():
    rule, data = bvm.Within(1), bvm.Data.certain([0], [0])
    fit = bvm.calibrate(lambda x, a: a**2 + 0 * x, data, {"a": stats.uniform(-2, 4)}, rule, seed=0)
    assert fit.envelope()[1] == approx([1 / 3], abs=0.03)
    assert fit.envelope(centre="parameters")[1] == approx([0], abs=0.03)


def test_a_budget_a_fixed_parameter_and_an_executor():
    def model(x, a, b):
        calls.append(np.size(a))
        return a + b + 0 * x

    calls, priors = [], PRIORS | {"b": 1}
    with ThreadPoolExecutor(1) as pool:
        options = {"seed": 0, "max_evaluations": 2000, "executor": pool, "progress": False}
        fit = bvm.calibrate(model, DATA, priors, bvm.Within(2), **options)
    assert sum(calls) == fit.evaluations <= 2000
    assert fit.samples.mean().to_dict() == approx({"a": 3.5, "b": 1}, abs=0.15)


@pytest.mark.filterwarnings("ignore::bvmlib.UnreliableWarning")
def test_a_chain():
    options = {"sampler": "metropolis", "steps": 1000, "burn_in": 0.25, "step_size": 0.001}
    fit = bvm.calibrate(level, DATA, PRIORS, bvm.Within(2), seed=0, **options)
    assert len(fit.samples) == 750
    assert fit.diagnostics["acceptance_rate"] > 0.9


def test_the_smallest_tolerance():
    smallest = bvm.smallest_tolerance(level, DATA, PRIORS, seed=0)
    assert (smallest.tolerance, smallest.parameters["a"]) == approx((0.5, 4.5), rel=1e-4)
    factor = bvm.smallest_tolerance(level, DATA, PRIORS, bvm.Within([1, 3]), seed=0)
    assert factor.tolerance == approx(0.25, rel=1e-4)
    with pytest.raises(bvm.NoAgreementError) as caught:
        bvm.calibrate(level, DATA, PRIORS, bvm.Within(0.4), seed=0)
    assert caught.value.tolerance == approx(0.5, rel=1e-4)
    assert sorted(caught.value.blocking) == [0, 1]


def test_a_sweep():
    # The central half of the posterior holds both points once eps is 1.5.
    rule = bvm.Within(1) & bvm.Coverage(0.5, 0.9, 1)
    sweep = bvm.sweep(level, DATA, PRIORS, [0.4, 1, 2, 3], rule, seed=0)
    assert np.exp(sweep.table["log_evidence"]).tolist() == approx([0, 0.1, 0.3, 0.5], rel=0.1)
    assert np.exp(sweep.at(2.5).log_evidence) == approx(0.4, rel=0.1)
    assert sweep.tune().tolerances.tolist() == [2, 3]


def test_the_widget():
    widget = bvm.explore(level, DATA, PRIORS, bvm.Within(2), tolerances=(1, 3), seed=0)
    assert widget.tolerance == 2
    widget.tolerance = 2.5
    assert np.exp(widget.calibration.log_evidence) == approx(0.4, rel=0.1)


def test_validating_and_comparing(fit):
    held_out = bvm.validate(fit, bvm.Data.certain([5], [6]), bvm.Within(1))
    assert held_out.probability == approx(1 / 3, abs=4 * held_out.error)
    vague = bvm.calibrate(level, DATA, {"a": stats.uniform(0, 20)}, bvm.Within(2), seed=0)
    table = bvm.compare({"fit": fit, "vague": vague}, {"fit": 1, "vague": 4}, reference="vague")
    assert table.loc["fit", ["K", "R", "probability"]].tolist() == approx([2, 0.5, 1 / 3], rel=0.1)


def test_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert np.array_equal(bvm.load(tmp_path / "fit.nc", level).predict([3]), fit.predict([3]))


def test_standard_regression():
    data = bvm.Data.normal([0, 1, 2], [1, 2, 6], 1)
    mean = bvm.standard_regression(level, data, {"a": 0}, draws=100, seed=0)
    assert (mean.parameters["a"], len(mean.samples)) == (approx(3), 100)
    assert mean.samples["a"].std() == approx(3**-0.5, rel=0.3)
    median = bvm.standard_regression(
        level, bvm.Data.certain(data.x, data.y), {"a": 0}, objective=lambda p, o: abs(p - o).sum()
    )
    assert (median.parameters["a"], *median.objectives) == approx((2, 5))


def test_the_helpers_of_the_notebooks():
    assert paper.plus_minus(1.23456, 0.0123) == "1.235 ± 0.012"
    assert "0.053" in paper.data_file("bacterial_growth.csv").read_text("utf-8")
