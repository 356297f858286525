"""Findings in the residuals: outliers, a trend, and errors that are not as they were taken to be.

Each test must be significant and show an effect that matters, since with thousands of points every
real model fails any test.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats

from bvmlib._checks import Array
from bvmlib._text import listed

from . import regression
from .best_fit import BestFit
from .parameters import Finding
from .regression import rms

TREND_LEVEL, NOISE_LEVEL = 0.02, 0.005  # the second is for each of three tests
DEGREES = 1, 2, 3, 6  # of the polynomials that a trend is sought among
EXPLAINED = 0.2  # the least share of the squares that a trend explains
FACTOR = 1.4  # the least by which a scatter or a spread is called wrong
WINSORISED = 3  # stated standard deviations, so that heavy tails do not decide χ²
INDEPENDENT = 0.1  # the autocorrelation that thinning is to leave


def outliers(fit: BestFit) -> Iterator[Finding]:
    layout, noise = fit.layout, fit.noise
    large = np.abs(fit.residuals) > fit.negligible
    if fit.stated:  # it must be beyond the stated errors too, whose tails may be heavy
        tail = regression.OUTLIER_LEVEL / 2 / len(large)
        large &= (fit.curve < noise.quantile(tail)) | (fit.curve > noise.quantile(1 - tail))
    if not len(values := np.sort(fit.outliers[large[fit.outliers]])):
        return
    points, labels = np.unique(layout.point_of[values]), np.array(layout.y_labels)[layout.output_of]
    where, how = layout.name_points(points.tolist()), "of the data"
    if layout.file_rows is not None:
        how = f"with skip_rows={np.unique(layout.file_rows[points]).tolist()}"
    facts = (f"{labels[i]} is {noise.recorded[i]:.6g} against {fit.curve[i]:.4g}" for i in values)
    yield Finding("outlier", where, (
        f"At {where}, the data are far from what the other points predict: {listed(facts, 3)}. "
        "Such values set the tolerance and pull the parameters. Look for a typing slip, a wrong "
        f"unit, a code for a lost reading or a row of totals. Mend them, or leave them out {how}."
    ))  # fmt: skip


class Residuals:
    """The tests on one output's `values`, after the Gauss–Newton `step` (parameters,)."""

    def __init__(self, fit: BestFit, values: Array, step: Array) -> None:
        layout, self.fit = fit.layout, fit
        x = layout.x.reshape(len(layout.x), -1)[layout.point_of[values]]
        order = np.argsort(x[:, 0], kind="stable") if x.shape[1] == 1 else np.arange(len(x))
        self.values, self.x = values[order], x[order]
        self.label, self.level = (
            layout.y_labels[layout.output_of[values[0]]],
            NOISE_LEVEL / layout.outputs,
        )
        y, design = fit.table(self.values)
        self.y, self.design = (
            fit.whitened(part, self.values) for part in (y - design @ step, design)
        )
        self.left, self.freedom = regression.regress(self.y, self.design)

    def findings(self) -> Iterator[Finding]:
        """The first thing that is wrong, since each fault would also fail the later tests."""
        if np.all((np.abs(self.fit.residuals) < self.fit.negligible)[self.values]):
            return
        if self.freedom > regression.LEAST_FREEDOM and (message := self._trend()):
            yield Finding("trend", self.label, message)
        elif message := self._persistence() or self._uneven() or self._understated():
            yield Finding("noise", self.label, message)

    def _trend(self) -> str:
        """F tests for polynomials in each input, and in the curve (Ramsey's RESET)."""
        fit, layout, values = self.fit, self.fit.layout, self.values
        keys = dict(zip(layout.x_labels, self.x.T, strict=True))
        if len(keys) > 1:
            keys[f"the predicted {self.label}"] = fit.curve[values]
        tests = [
            (
                name,
                self.design,
                fit.whitened(_polynomials(key, degree) / fit.sd[values, None], values),
            )
            for degree in DEGREES
            for name, key in keys.items()
        ]
        if layout.outputs > 1:  # would this output alone choose other parameters?
            tests.append((layout.x_labels[0], self.design[:, :0], self.design))
        for name, design, added in tests:
            p, smooth = regression.added_variables(self.y, design, added)
            matters = rms(smooth) ** 2 > EXPLAINED * rms(self.y) ** 2
            if matters and p < TREND_LEVEL / len(tests) / layout.outputs:
                at = np.abs(smooth).argmax()
                where, miss = (
                    layout.name_points([layout.point_of[values[at]]]),
                    fit.residuals[values[at]],
                )
                return (
                    f"The misfit in {self.label} follows {name}, and is not just scatter: where "
                    f"{name} is {keys[name][at]:.4g} ({where}) the data run {abs(miss):.2g} "
                    f"{'above' if miss > 0 else 'below'} the best curve. Either the model has the "
                    "wrong shape or a wrongly fixed parameter, or neighbouring measurements share "
                    "an error. Add the missing effect or free that parameter, and until then do "
                    f"not extrapolate. {self._persistence()}"
                ).strip()
        return ""

    def _persistence(self) -> str:
        p, rho = regression.durbin_watson(self.left)
        factor = math.sqrt((1 + rho) / (1 - rho))  # for the mean of an AR(1) series
        if p >= self.level or factor < FACTOR:
            return ""
        return (
            f"Neighbouring residuals of {self.label} have a correlation of {rho:.2f}. Unless the "
            "model misses a slow variation, the errors persist, and a spread that counts them as "
            f"independent is too small by a factor of about {factor:.2g}. In that case keep one "
            f"point in {math.ceil(math.log(INDEPENDENT, rho))}, or state their covariance by "
            "giving Data.from_distribution a multivariate_normal."
        )

    def _uneven(self) -> str:
        """For normal data, whose σ sets the width of the band for a new measurement."""
        fit, values = self.fit, self.values
        if fit.noise.kind != "normal":
            return ""
        y, design = (
            (self.y, self.design) if fit.stated else (fit.residuals[values], fit.jacobian[values])
        )
        p, ratio = regression.goldfeld_quandt(y, design, np.abs(fit.curve[values]))
        if p >= self.level or 1 / FACTOR < ratio < FACTOR:
            return ""
        remedy = "Give each value a sigma of its own that follows this scatter."
        if ratio > 1 and fit.noise.recorded[values].min() > 0:
            remedy = "Calibrate on the logarithms of the data and of the model's output."
        return (
            f"The scatter of {self.label} does not follow its σ: in units of σ, it is {ratio:.2g} "
            "times as large in the top third of the values as in the bottom third. So the band for "
            f"a new measurement is too narrow at one end, and too wide at the other. {remedy}"
        )

    def _understated(self) -> str:
        """The χ² test of the stated errors."""
        if not self.fit.stated or self.freedom < 1:
            return ""
        least = max(stats.chi2.isf(self.level, self.freedom), FACTOR**2 * self.freedom)
        if np.sum(self.left.clip(-WINSORISED, WINSORISED) ** 2) <= least:
            return ""
        squares = self.left @ self.left
        return (
            f"The residuals of {self.label} are about {math.sqrt(squares / self.freedom):.2g} "
            f"times as large as its stated errors: χ² is {squares:.3g} for {self.freedom} degrees "
            "of freedom. Either those errors are too small, or the model misses something, and the "
            "result is too sure. Let σ be unknown, by giving Data.normal a prior for sigma."
        )


def _polynomials(key: Array, degree: int) -> Array:
    """Columns (n, degree + 1) in the ranks of `key` (n,), so that no point has much leverage."""
    ranks = np.unique(key, return_inverse=True)[1]
    return np.polynomial.legendre.legvander(2 * ranks / max(ranks.max(), 1) - 1, degree)
