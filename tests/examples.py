"""Small problems that several test files share."""

import numpy as np
from scipy import stats

import bvmlib as bvm
from benchmarks.problems.cases import growth_case, monod

X, Y = growth_case(0.03).x, growth_case(0.03).y
GROWTH = bvm.Data.certain(X, Y)
PRIORS = {"mu_max": stats.norm(0.17, 0.025), "k_s": stats.norm(47.5, 3)}
UNIT = {"a": stats.uniform(0, 1)}


def constant(x, a):
    return a


def point(y):
    return bvm.Data.certain([0], [y])


def growth(rule, data=GROWTH, seed=0, **options):
    return bvm.calibrate(monod, data, PRIORS, rule, seed=seed, **options)


def assert_evidence(fit, truth, largest_error=0.05, slack=0.0):
    """Within four stated errors, which must be small. `slack` is the truth's own error."""
    assert fit.log_evidence_error <= largest_error
    assert abs(fit.log_evidence - truth) <= 4 * np.hypot(fit.log_evidence_error, slack)


def assert_moments(fit, name, mean, sd):
    """Against an answer that is good to a fiftieth of its sd."""
    row = fit.summary().loc[name]
    assert abs(row["mean"] - mean) <= 4 * row["mean_error"] + 0.02 * sd
    assert abs(row["sd"] / sd - 1) <= 0.08


def assert_same(first, second):
    assert first.log_evidence == second.log_evidence
    assert first.log_evidence_error == second.log_evidence_error
    assert first.evaluations == second.evaluations
    assert first.samples.equals(second.samples)


class Counted:
    """The Monod model, counting the parameter sets that it is given."""

    def __init__(self, vectorised=True):
        self.calls, self.vectorised = 0, vectorised

    def __call__(self, x, mu_max, k_s):
        self.calls += np.size(mu_max)
        if np.ndim(mu_max) and not self.vectorised:
            raise TypeError("one at a time")
        return monod(x, mu_max, k_s)
