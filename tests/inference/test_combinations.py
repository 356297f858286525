"""Gaps, limits, names, dates, noise, priors and rules, drawn together at random."""

import dataclasses
import tempfile
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from examples import assert_evidence, assert_same
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bvmlib as bvm
from bvmlib._method.data.data import fingerprint

pytestmark = pytest.mark.filterwarnings("ignore:Left out", "ignore::bvmlib.UnreliableWarning")

T, NAMES = np.arange(5.0), ["fast", "slow"]
EPS, SIGMA = {"fast": 0.8, "slow": 0.5}, {"fast": 0.2, "slow": 0.1}
RULES = {
    "within": bvm.Within,
    "mostly": lambda eps: bvm.MostlyWithin(eps, 0.7, 2),
    "mean": bvm.MeanError,
    "rms": bvm.RmsError,
    "exact": lambda eps: bvm.Exact(),
}
PRIORS = {
    "vector": {"rate": stats.uniform(0, [1, 1])},
    "joint": {"rate": stats.multivariate_normal([0.5, 0.5], [[0.1, 0.05], [0.05, 0.1]])},
    "ordered": bvm.Priors(
        {"rate": stats.norm([0.5, 0.5], 0.3)}, where=lambda rate: rate[0] > rate[1]
    ),
}


def model(t, rate):
    return {"slow": rate[..., 1:] * t, "fast": rate[..., :1] * t}


def stochastic(t, rate, rng):
    return model(t, rate + 0.02 * rng.standard_normal(2))


class Case(NamedTuple):
    y: pd.DataFrame
    marks: pd.DataFrame
    noise: str
    dated: bool
    rule: str
    priors: str
    random: bool

    def data(self, order=NAMES, sigma=None):
        x = pd.Timestamp("2024-01-01") + pd.to_timedelta(T, "D") if self.dated else T
        if self.noise == "none":
            return bvm.Data.certain(x, self.y[order], censored=self.marks)
        unknown = {name: stats.halfnorm(0, scale) for name, scale in SIGMA.items()}
        stated = {"known": SIGMA, "shared": unknown["fast"], "each": unknown}[self.noise]
        return bvm.Data.normal(x, self.y[order], sigma or stated, censored=self.marks)

    def fit(self, data=None, seed=0):
        problem = data or self.data(), PRIORS[self.priors], RULES[self.rule](EPS)
        function = stochastic if self.random else model
        return bvm.calibrate(function, *problem, seed=seed, draws=200, max_evaluations=2500)


@st.composite
def cases(draw, noises=("none", "known", "shared", "each"), chances=(False, False, False, True)):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    y = pd.DataFrame(np.outer(T, [0.7, 0.3]) + 0.1 * rng.standard_normal((5, 2)), columns=NAMES)
    gaps = rng.random((5, 2)) < draw(st.sampled_from([0, 0.4]))
    gaps[2] = False
    marks = rng.choice(["", "<", ">"][: draw(st.sampled_from([1, 3]))], (5, 2))
    noise = draw(st.sampled_from(noises))
    rule = draw(st.sampled_from([name for name in RULES if name != "exact" or noise != "none"]))
    rest = (
        draw(st.booleans()),
        rule,
        draw(st.sampled_from(list(PRIORS))),
        draw(st.sampled_from(chances)),
    )
    return Case(y.mask(gaps), pd.DataFrame(marks, columns=NAMES), noise, *rest)


def assert_alike(first, second):
    assert_evidence(first, second.log_evidence, 0.5, slack=second.log_evidence_error)


@pytest.mark.slow
@settings(max_examples=15)
@given(cases())
def test_reordering_labelled_columns_changes_nothing(case):
    fits = {"one": case.fit(), "other": case.fit(case.data(NAMES[::-1]), seed=1)}
    assert_alike(*fits.values())
    assert len(bvm.compare(fits)) == 2
    results = [bvm.validate(fits["one"], fit.data, bvm.Within(EPS)) for fit in fits.values()]
    assert results[0].probability == pytest.approx(results[1].probability)


@settings(max_examples=15)
@given(cases(noises=["none", "known", "shared"], chances=[False]))
def test_a_gap_equals_an_absent_value(case):
    """The same values in long form, where each has a row of its own and a gap has none."""
    time, output = np.nonzero(case.y.notna().to_numpy())
    x, y, marks = (
        np.column_stack([time, output]),
        case.y.to_numpy()[time, output],
        case.marks.to_numpy()[time, output],
    )
    sigma = np.array([*SIGMA.values()])[output] if case.noise == "known" else stats.halfnorm(0, 0.2)
    data = (
        bvm.Data.certain(x, y, censored=marks)
        if case.noise == "none"
        else bvm.Data.normal(x, y, sigma, censored=marks)
    )
    rule = RULES[case.rule](np.array([*EPS.values()])[output])

    def long_form(x, rate):
        return rate[..., x[:, 1].astype(int)] * x[:, 0]

    assert_alike(
        case.fit(),
        bvm.calibrate(long_form, data, PRIORS[case.priors], rule, seed=1, max_evaluations=2500),
    )


@pytest.mark.slow
@settings(max_examples=15)
@given(cases(noises=["known"]))
def test_a_narrow_prior_on_sigma_equals_a_known_sigma(case):
    narrow = {name: stats.lognorm(1e-6, scale=value) for name, value in SIGMA.items()}
    assert_alike(case.fit(), case.fit(case.data(sigma=narrow), seed=1))


@pytest.mark.slow
@settings(max_examples=10)
@given(cases())
def test_dates_equal_their_elapsed_days(case):
    assert_same(case._replace(dated=True).fit(), case._replace(dated=False).fit())


@pytest.mark.slow
@settings(max_examples=15)
@given(cases())
def test_a_saved_result_is_whole(case):
    fit = case.fit(case.data()[1:])
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit.nc"))
        loaded = bvm.load(Path(folder, "fit.nc"), fit.model)
    assert_same(loaded, fit)
    assert (repr(loaded), fingerprint(loaded.data)) == (repr(fit), fingerprint(fit.data))
    assert len(bvm.compare({"new": fit, "old": dataclasses.replace(loaded, model=None)})) == 2
    of = "model" if case.noise == "none" and case.rule != "within" else "measurement"
    assert np.array_equal(loaded.envelope([9], of=of), fit.envelope([9], of=of))
    assert loaded.coverage(of=of) == fit.coverage(of=of)
    assert [ax.get_ylabel() for ax in loaded.plot(of=of)] == NAMES
    plt.close("all")
