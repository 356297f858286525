import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bvmlib as bvm

# Multiples of 1/8 are exact in binary, so residuals land right on the limits.
residuals = st.lists(st.integers(-16, 16), min_size=1, max_size=10).map(lambda r: np.array(r) / 8)
limits = st.integers(0, 16).map(lambda n: n / 8)


def verdict(rule, misfit):
    """The rule's verdict, checked against the likelihood that certain data give."""
    zeros = np.zeros(len(misfit))
    likelihood = bvm.log_likelihood(misfit, bvm.Data.certain(zeros, zeros), rule).value
    assert likelihood == (0 if rule(misfit, zeros) else -np.inf)
    return likelihood == 0


@given(residuals, limits, st.integers(0, 10), st.sampled_from([1, 2, 4]))
def test_each_boolean_follows_its_definition(misfit, eps, tenths, factor):
    size = np.abs(misfit)
    mostly = 10 * np.sum(size <= eps) >= tenths * len(size) and size.max() <= factor * eps
    assert verdict(bvm.Within(eps), misfit) == (size.max() <= eps)
    assert verdict(bvm.MeanError(eps), misfit) == (size.sum() <= eps * len(size))
    assert verdict(bvm.MostlyWithin(eps, tenths / 10, factor), misfit) == mostly
    assert verdict(bvm.Rule(lambda p, o: np.ptp(p - o), eps), misfit) == (np.ptp(misfit) <= eps)


@given(residuals, limits, limits)
def test_rules_combine_like_booleans(misfit, first, second):
    rules = bvm.Within(first), bvm.MeanError(second), bvm.Rule(lambda p, o: p[0] > o[0])
    a, b, c = (verdict(rule, misfit) for rule in rules)
    assert verdict(rules[0] & ~rules[1] | rules[2], misfit) == ((a and not b) or c)
    assert verdict(~(rules[0] | rules[2]) & rules[1], misfit) == (not (a or c) and b)
    assert verdict(~~rules[0] & ~rules[2], misfit) == (a and not c)


def test_tolerances_per_point():
    assert verdict(bvm.Within([0, 1]), np.array([0, 1.0]))
    assert not verdict(bvm.Within([1, 0]), np.array([0, 1.0]))


def test_coverage_judges_the_band():
    curves = np.linspace(-1, 1, 201)[:, None] * np.ones(10)
    nine_inside = np.append(np.zeros(9), 5)
    assert bvm.Coverage(0.95, 0.85, 0.95)(curves[100], nine_inside, curves)
    assert not bvm.Coverage(0.95, 0.85, 0.95)(curves[100], np.zeros(10), curves)
    assert not (bvm.MeanError(0.1) & bvm.Coverage(0.95, 0.85, 0.95))(0, nine_inside, curves)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bvm.Within(-1), "eps must be finite and not negative"),
        (lambda: bvm.MeanError([1, np.inf]), "eps must be finite"),
        (lambda: bvm.Within(np.nan), "eps must be finite"),
        (lambda: bvm.Within("1e-3"), "eps must hold real numbers"),
        (lambda: bvm.MostlyWithin(1, 70, 2), "fraction must be a fraction"),
        (lambda: bvm.MostlyWithin(1, 0.7, 0.5), "factor must be"),
        (lambda: bvm.Coverage(95), "level must be a fraction"),
        (lambda: bvm.Coverage(0.95, 0.99, 0.91), "low .* must not be above high"),
        (lambda: bvm.Coverage()([1], [1]), "Coverage needs curves"),
        (lambda: bvm.Within(1) and bvm.MeanError(1), "Combine rules with &"),
        (lambda: bvm.Within(1) & True, "agreement must be a rule"),
        (lambda: bvm.Rule(lambda p, o: p > o)([1, 2], [0, 0]), "one True or False"),
        (lambda: bvm.Rule(lambda p, o: 0.3)([1], [0]), "give Rule an eps"),
        (lambda: bvm.Rule(lambda p, o: True, 1)([1], [0]), "must return one distance"),
    ],
)
def test_bad_rules_are_refused(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
