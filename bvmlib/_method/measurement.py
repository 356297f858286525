"""New measurements around the model's curves: the scatter that each kind of data implies."""

import numpy as np
from scipy import special

from bvmlib._checks import Array
from bvmlib._method.agreement.clauses import aligned, hard_limits
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.data.data import Data, layout_of, noise_of
from bvmlib._method.data.noise import Counts, Uniform

from .prediction import MAX_BAND_VALUES

FEWEST_MEASUREMENTS = 4000  # a few curves are each measured many times, to steady the band's edges


class Scatter:
    """How a measurement of these data scatters around the true value.

    Certain data state no error of their own, so the rule is used: `Within(eps)` gives the same
    posterior as errors that are uniform within ±eps, so those are the errors that are added.
    """

    def __init__(self, data: Data, rule: Agreement, random: bool) -> None:
        self.layout, self.noise = layout_of(data), noise_of(data)
        if data.kind == "certain" and not random:  # a stochastic model brings its own scatter
            eps = hard_limits(aligned(rule, data))
            if eps is None:
                raise ValueError(
                    f"Certain data under {rule!r} do not say how far a new measurement may be off. "
                    "Use Within, or let the data tell: Data.normal(x, y, stats.halfnorm(0, scale))."
                )
            self.noise = Uniform(self.noise.centre - eps, self.noise.centre + eps)
        self.counts = isinstance(self.noise, Counts)
        if not (self.counts or self.noise.additive):
            raise ValueError(
                "A new measurement can be drawn only from a continuous distribution that has the "
                "data as its loc, such as stats.t(4, loc=y), or for counts n as stats.gamma(n + 1)."
            )

    def is_constant(self) -> bool:
        """Whether each output has one scatter at every point, and so between them too."""
        if self.counts or self.noise.unknowns:
            return True
        errors = self._errors(np.array([[0.1], [0.7]]))
        slack = 1e-6 * np.abs(errors) + 1e-12 * np.abs(self.noise.centre)
        return bool(
            np.all(np.abs(errors - errors[:, self._first()[self.layout.output_of]]) <= slack)
        )

    def measure(self, curves: Array, sigmas: Array | None, at_points: bool, seed: int) -> Array:
        """Measurements of curves (draws, *shape of y), which may be `at_points` of the data."""
        repeats = max(min(FEWEST_MEASUREMENTS // len(curves), MAX_BAND_VALUES // curves.size), 1)
        tables = curves.reshape(*curves.shape[:2], -1).repeat(repeats, axis=0)
        # A band is pointwise, so a whole curve may take one stratified quantile, which keeps the
        # band smooth.
        order = np.random.default_rng([seed, 2]).permutation(len(tables))
        levels = (order[:, None] + 0.5) / len(tables)
        if self.counts:
            from scipy import stats

            tables = stats.poisson.ppf(levels[..., None], np.maximum(tables, 0))
        elif sigmas is not None:
            tables += (sigmas.repeat(repeats, axis=0) * special.ndtri(levels))[:, None]
        elif self.is_constant():
            errors = self._errors(levels, self._first())
            tables += np.where(self._first() < 0, np.nan, errors)[:, None]
        elif at_points:
            tables += self.layout.table(self._errors(levels)).reshape(tables.shape)
        else:
            raise ValueError(
                "The data's uncertainty or tolerance differs from point to point, so that of a new "
                "measurement is known only at the data's own x. Leave x out."
            )
        return tables.reshape(-1, *curves.shape[1:])

    def _first(self) -> Array:
        """For each output, its first judged value; −1 if it has none."""
        first = np.full(self.layout.outputs, -1)
        outputs, positions = np.unique(self.layout.output_of, return_index=True)
        first[outputs] = positions
        return first

    def _errors(self, levels: Array, values: Array | None = None) -> Array:
        """Errors (levels, values) at these quantile levels (levels, 1).

        The data's distribution is that of the true value around a record, so it is mirrored.
        """
        noise = self.noise if values is None else self.noise.take(values)
        return noise.centre - noise.quantile(1 - levels) + 0 * levels
