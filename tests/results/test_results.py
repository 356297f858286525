"""What can be done with a calibration: summaries, envelopes, validation and comparison."""

import numpy as np
import pytest
from examples import GROWTH, UNIT, X, Y, constant, growth, point
from scipy import stats

import bvmlib as bvm


def uniform_posterior(seed=0, prior=UNIT["a"]):
    """Uniform on (0.3, 0.7)."""
    return bvm.calibrate(constant, point(0.5), {"a": prior}, bvm.Within(0.2), seed=seed)


def test_envelopes():
    fit, sd = uniform_posterior(), 0.4 / np.sqrt(12)
    assert np.ravel(fit.envelope(level=0.9)) == pytest.approx([0.32, 0.5, 0.68], abs=0.008)
    three_sd = np.ravel(fit.envelope(level=0.9973, band="sd"))
    assert three_sd == pytest.approx([0.5 - 3 * sd, 0.5, 0.5 + 3 * sd], abs=0.02)
    fit.model = lambda x, a: a**2 + x
    assert fit.envelope([0], centre="parameters")[1] == pytest.approx(0.25, abs=0.007)
    assert fit.envelope([0])[1] == pytest.approx(0.25 + sd**2, abs=0.007)
    with pytest.raises(ValueError, match="band must be"):
        fit.envelope(band="sigma")


def test_summaries_resolve_small_spreads_and_keep_text_as_text():
    name = "<b>$k</b>"
    priors = {name: stats.norm(1e-6, 1e-12)}
    fit = bvm.calibrate(lambda x, **p: p[name], point(0), priors, bvm.Within(1), seed=0)
    assert "9.99998" in str(fit)
    assert name in str(fit)
    assert name not in fit._repr_html_()
    assert "&lt;b&gt;$k&lt;/b&gt;" in fit._repr_html_()


def test_validation_on_the_calibration_data_is_one_by_construction():
    result = bvm.validate(growth(bvm.Within(0.03)), GROWTH, bvm.Within(0.03))
    assert (result.probability, result.error) == (1, 0)
    never = bvm.validate(uniform_posterior(), point(5), bvm.Within(0.1))
    assert never.probability == 0 < never.error
    with pytest.raises(ValueError, match="density, not a probability"):
        bvm.validate(uniform_posterior(), point(5), bvm.Exact())
    with pytest.raises(TypeError, match="data must be Data"):
        bvm.validate(uniform_posterior(), [5], bvm.Within(0.1))


def test_the_errors_of_validation_coverage_and_comparison_are_right():
    noisy, grid = bvm.Data.normal([0], [0.6], 0.1), np.linspace(0.3, 0.7, 2001)
    smooth = np.mean(np.diff(stats.norm(0.6, 0.1).cdf([grid - 0.1, grid + 0.1]), axis=0))
    spread = bvm.Data.certain(np.zeros(400), (np.arange(400) + 0.5) / 400)
    scores = []
    for seed in range(40):
        fit = uniform_posterior(seed)
        checks = [(point(0.7), bvm.Within(0.1), 0.25), (noisy, bvm.MeanError(0.1), smooth)]
        results = [(bvm.validate(fit, data, rule), truth) for data, rule, truth in checks]
        row = [(result.probability - truth) / result.error for result, truth in results]
        share, error = fit.coverage(0.5, spread, draws=400)
        wide = uniform_posterior(seed + 100, stats.uniform(0, 3))
        other = bvm.compare({"narrow": fit, "wide": wide}).loc["wide"]
        row += [(share - 0.2) / error, (other["K"] - 1 / 3) / other["K_error"]]
        scores.append([*row, (other["probability"] - 0.25) / other["probability_error"]])
    assert np.all(np.abs(np.sqrt(np.mean(np.square(scores), axis=0)) - 1) < 0.4)


def test_comparison_with_model_priors_and_a_model_that_never_agrees():
    with pytest.raises(bvm.NoAgreementError) as failure:
        uniform_posterior(prior=stats.uniform(1, 1))
    fits = {"a": uniform_posterior(), "b": uniform_posterior(1, stats.uniform(0, 2))}
    table = bvm.compare(fits | {"c": failure.value}, {"a": 1, "b": 6, "c": 3}, reference="a")
    assert table["K"].tolist() == pytest.approx([1, 0.5, 0], rel=0.05)
    assert table["R"].tolist() == pytest.approx([1, 3, 0], rel=0.05)
    assert table["probability"].tolist() == pytest.approx([0.25, 0.75, 0], abs=0.01)
    assert table["status"].tolist() == ["agrees", "agrees", "no agreement below 0.5"]


@pytest.mark.parametrize(
    ("data", "rule", "message"),
    [
        (GROWTH[1:], bvm.Within(0.03), "different data"),
        (bvm.Data.normal(X, Y, 0.01), bvm.Within(0.03), "different uncertainty"),
        (GROWTH, bvm.Within(0.031), "different rules"),
        (GROWTH, bvm.MeanError(0.03), "different rules"),
    ],
)
def test_evidences_that_mean_different_things_are_refused(data, rule, message):
    with pytest.raises(ValueError, match=message):
        bvm.compare({"a": growth(bvm.Within(0.03)), "b": growth(rule, data)})


def test_error_distributions_are_compared_under_exact():
    x, y, prior = [0, 1, 2], np.array([0.3, 0.4, 0.7]), {"a": stats.uniform(-3, 6)}
    errors = {"normal": stats.norm(y, 0.1), "student": stats.t(3, y, 0.1)}

    def fit(data):
        return bvm.calibrate(constant, data, prior, bvm.Exact(), seed=0)

    fits = {
        "normal": fit(bvm.Data.normal(x, y, 0.1)),
        "student": fit(bvm.Data.from_distribution(x, errors["student"])),
        "uniform": fit(bvm.Data.uniform(x, y - 0.3, y + 0.3)),
        "unknown": fit(bvm.Data.normal(x, y, stats.halfnorm())),
    }
    grid = np.linspace(-3, 3, 10_001)[:, None]
    z = {name: error.pdf(grid).prod(axis=1).mean() for name, error in errors.items()}
    row = bvm.compare(fits, reference="normal").loc["student"]
    assert row["K"] == pytest.approx(z["student"] / z["normal"], abs=4 * row["K_error"])
    for data, message in [
        (bvm.Data.normal(x, y + 1e-6, 0.1), "different data"),
        (bvm.Data.normal(x, y, 0.1, censored=["<", "", ""]), "different data"),
        (bvm.Data.from_distribution(x, stats.lognorm(0.3, scale=y)), "errors that add to y"),
    ]:
        with pytest.raises(ValueError, match=message):
            bvm.compare(fits | {"other": fit(data)})


def test_a_prediction_that_would_take_gigabytes_is_refused():
    fit, x = uniform_posterior(), np.zeros(200_000)
    with pytest.raises(ValueError, match="6.4 GB.*draws=100"):
        fit.predict(x)
    assert fit.predict(x, draws=3).shape == (3, 200_000)
