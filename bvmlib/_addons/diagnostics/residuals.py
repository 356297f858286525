"""Findings in the residuals: outliers, a trend, and errors that are not as they were taken to be.

Each test must be significant and show an effect that matters, since with thousands of points every
real model fails any test.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse, stats

from bvmlib._checks import Array
from bvmlib._method.data.noise import Correlated
from bvmlib._text import listed

from . import regression
from .best_fit import BestFit
from .parameters import Finding

TREND_LEVEL, NOISE_LEVEL = 0.02, 0.005  # the second is for each of four tests
DEGREES = 1, 2, 3, 6  # of the polynomials that a trend is sought among
EXPLAINED = 0.2  # the least share of the squares that a trend explains
FACTOR = 1.4  # the least by which a scatter or a spread is called wrong
WINSORISED = 3  # stated standard deviations, so that heavy tails do not decide χ²
INDEPENDENT = 0.1  # the autocorrelation that thinning is to leave


def outliers(fit: BestFit) -> Iterator[Finding]:
    layout, noise = fit.layout, fit.noise
    if not len(values := np.flatnonzero(fit.outliers)):
        return
    points, labels = np.unique(layout.point_of[values]), np.array(layout.y_labels)[layout.output_of]
    where, how = layout.name_points(points.tolist()), "of the data"
    if layout.file_rows is not None:
        how = f"with skip_rows={np.unique(layout.file_rows[points]).tolist()}"
        if len(values) > 1 and not np.ptp(noise.recorded[values]):  # as a code would be
            how = f"with missing=[{noise.recorded[values[0]]:.15g}], or {how}"
    facts = (f"{labels[i]} is {noise.recorded[i]:.6g} against {fit.curve[i]:.4g}" for i in values)
    message = (
        f"At {where}, the data are far from what the other points predict: {listed(facts, 3)}. "
        "Such values set the tolerance and pull the parameters. Look for a typing slip, a wrong "
        f"unit, a code for a lost reading or a row of totals. Mend them, or leave them out {how}."
    )
    yield Finding("outlier", where, message)


class Residuals:
    """One output's regression, after the Gauss–Newton `step`, in the order of a single input.

    `y` and `design` have a row for each set of replicates, since these may share an error.
    """

    def __init__(self, fit: BestFit, values: Array, step: Array) -> None:
        layout, self.fit = fit.layout, fit
        x = layout.x.reshape(len(layout.x), -1)[layout.point_of]
        if x.shape[1] == 1:
            values = values[np.argsort(x[values, 0], kind="stable")]
        self.values, self.label = values, layout.y_labels[layout.output_of[values[0]]]
        self.keys = dict(zip(layout.x_labels, x[values].T, strict=True))
        if len(self.keys) > 1:  # Ramsey's RESET, which sees how inputs interact
            self.keys[f"the predicted {self.label}"] = fit.curve[values]
        self.means = _means(np.column_stack([x[values], fit.curve[values]]), fit)
        design = fit.whitened(fit.jacobian[values], values)
        y = fit.whitened(fit.misses[values], values) - design @ step
        self.y, self.design = self.means @ y, self.means @ design
        self.left, self.freedom = regression.regress(y, design)
        self.matter = bool(np.any(np.abs(fit.misses[values]) > fit.negligible[values]))
        self.level = NOISE_LEVEL / layout.outputs

    def polynomials(self, name: str, degree: int) -> Array:
        """Columns (n, degree + 1) in the ranks of a key, so that no point has much leverage."""
        ranks = np.unique(self.keys[name], return_inverse=True)[1]
        columns = np.polynomial.legendre.legvander(2 * ranks / max(ranks.max(), 1) - 1, degree)
        return self.means @ self.fit.whitened(columns, self.values)

    def noise(self) -> Iterator[Finding]:
        message = self._shared() or self.persistence() or self._uneven() or self._understated()
        if message and self.matter:
            yield Finding("noise", self.label, message)

    def _shared(self) -> str:
        """The lack-of-fit F test, against the pure error of replicates."""
        means, within = self.means @ self.left, len(self.left) - len(self.y)
        if min(within, between := self.freedom - within) < 1:
            return ""
        pure = np.sum((self.left - self.means.T @ means) ** 2) / within + regression.TINY
        variance = means @ means / between
        factor = math.sqrt(variance / (self.left @ self.left / self.freedom + regression.TINY))
        if stats.f.sf(variance / pure, between, within) >= self.level or factor < FACTOR:
            return ""
        return (
            f"Replicates of {self.label} agree with each other far better than with the curve. "
            "Either the model has the wrong shape, or they share an error, and then a spread that "
            f"counts them as independent is too small by a factor of about {factor:.2g}. In that "
            "case calibrate on the mean of each set of replicates."
        )

    def persistence(self) -> str:
        p, rho = regression.durbin_watson(regression.regress(self.y, self.design)[0])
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
        sd = fit.sd[values] if fit.stated else np.ones(len(values))
        y, design = fit.misses[values] / sd, fit.jacobian[values] / sd[:, None]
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


def _means(keys: Array, fit: BestFit) -> sparse.csr_array:
    """Orthonormal rows (sets, n) that average each set of equal `keys` (n, k), in their order."""
    _, first, sets = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    sets = np.unique(first[sets.ravel()], return_inverse=True)[1]
    if len(first) == 1 or isinstance(fit.noise, Correlated):  # one quantity, or already whitened
        sets = np.arange(len(keys))
    return sparse.csr_array((np.bincount(sets)[sets] ** -0.5, (sets, np.arange(len(keys)))))


def trend(fit: BestFit, outputs: list[Residuals]) -> Iterator[Finding]:
    """The first F test to fail. A misfit in one output spreads to those that share a parameter."""
    outputs = [own for own in outputs if own.matter and own.freedom > regression.LEAST_FREEDOM]
    tests = [
        (own, name, own.design, own.polynomials(name, degree))
        for degree in DEGREES
        for own in outputs
        for name in own.keys
    ]
    if fit.layout.outputs > 1:  # would one output alone choose other parameters?
        tests += [(own, fit.layout.x_labels[0], own.design[:, :0], own.design) for own in outputs]
    for own, name, design, added in tests:
        p, smooth = regression.added_variables(own.y, design, added)
        if p < TREND_LEVEL / len(tests) and smooth @ smooth > EXPLAINED * own.y @ own.y:
            at = np.abs(own.means.T @ smooth).argmax()
            miss, point = fit.misses[own.values[at]], fit.layout.point_of[own.values[at]]
            message = (
                f"The misfit in {own.label} follows {name}, and is not just scatter: where {name} "
                f"is {own.keys[name][at]:.4g} ({fit.layout.name_points([point])}) the data run "
                f"{abs(miss):.2g} {'above' if miss > 0 else 'below'} the best curve. Either the "
                "model has the wrong shape or a wrongly fixed parameter, or neighbouring "
                "measurements share an error. Add the missing effect or free that parameter, and "
                f"until then do not extrapolate. {own.persistence()}"
            )
            yield Finding("trend", own.label, message.strip())
            return
