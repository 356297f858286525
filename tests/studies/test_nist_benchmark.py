"""The NIST benchmark's reader and scoring, on a generated file in NIST's layout."""

import dataclasses

import numpy as np
import pytest

from benchmarks import nist
from benchmarks.problems.nist import read_problem


@pytest.fixture
def problem(tmp_path):
    """y = 0.8 x^3, plus residuals at right angles to both derivatives, so the optimum is known."""
    x = np.linspace(1, 2, 8)
    slopes = np.column_stack([x**3, x**3 * np.log(x)])
    noise = np.random.default_rng(0).normal(0, 0.05, 8)
    noise -= slopes @ np.linalg.lstsq(slopes, noise)[0]
    header = [
        "  b1 =   1    0.7    8.0000000000E-01  1.0E-02",
        "  b2 =   5    4      3.0000000000E+00  1.0E-02",
        f"Residual Standard Deviation:   {np.sqrt(noise @ noise / 6):.10E}",
    ]
    rows = [f"{y:.15E} {at:.15E}" for y, at in zip(0.8 * x**3 + noise, x, strict=True)]
    (tmp_path / "DanWood.dat").write_text("\n".join(header + [""] * 57 + rows))
    return read_problem(tmp_path, "DanWood")


def test_digits_count_the_worst_parameter(problem):
    assert problem.starts == ({"b1": 1, "b2": 5}, {"b1": 0.7, "b2": 4})
    assert nist.correct_digits(problem, problem.starts[0]) > 7
    wrong = dataclasses.replace(problem, certified={"b1": 0.8, "b2": 3.003})
    assert nist.correct_digits(wrong, problem.starts[0]) == pytest.approx(3, abs=0.11)


def test_a_bayesian_fit_finds_the_optimum_and_the_laplace_evidence(problem):
    result = nist.bayesian_fit(problem, seed=0)
    assert result["outcome"] == "found"
    assert result["log_evidence"] == pytest.approx(nist.laplace_log_evidence(problem), abs=0.05)


def test_a_fit_that_cannot_reach_the_certified_misfit_is_reported(problem):
    result = nist.bayesian_fit(dataclasses.replace(problem, y=problem.y + np.arange(8) % 2), seed=0)
    assert result["outcome"].startswith("missed")
    table = nist.summary({"DanWood": {"digits": [3.9, 8.0], "bayesian": [result]}})
    assert "| 0 of 1 | all but DanWood |" in table
    assert "| 1 of 1 | DanWood |" in table
