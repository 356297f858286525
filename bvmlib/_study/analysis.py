"""The calibrations behind a verdict."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bvmlib._errors import Estimate, NoAgreementError
from bvmlib._method.agreement.likelihood import log_likelihood
from bvmlib._method.agreement.logic import Agreement
from bvmlib._method.agreement.rules import Exact
from bvmlib._method.data.data import Data, noise_of
from bvmlib._method.model.binding import bind
from bvmlib._method.model.priors import arguments_of
from bvmlib._method.tolerance import SmallestTolerance
from bvmlib._tasks.calibrate import calibrate
from bvmlib._tasks.calibration import Calibration
from bvmlib._tasks.cross_validate import claim_of, cross_validate
from bvmlib._tasks.smallest_tolerance import smallest_tolerance
from bvmlib._tasks.validate import validate

from .inputs import as_recorded, spread_of
from .tolerance import Choice, Tolerance

LEVEL = 0.95
DRAWS = 1000
# At the smallest tolerance the posterior is a point that is fitted to the noise.
ROOM = 1.5
LEAST_ROOM = 1e-3  # of the data's spread, for a model that can pass through every point


class Analysis:
    """A fit to every point: at the `given` tolerance if that can be met, or else at a working one.

    `options` go to each task of the library.
    """

    def __init__(
        self,
        model: Callable[..., Any],
        data: Data,
        priors: dict[str, Any],
        choice: Choice,
        given: Tolerance | None,
        options: dict[str, Any],
    ) -> None:
        self.model, self.data, self.priors, self.options = model, data, priors, options
        self.choice, self.given = choice, given
        self.random = bind(model, arguments_of(priors).names).random
        if self.random and given is None:
            raise ValueError("A stochastic model needs a tolerance. Give one: -p tolerance NUMBER")
        self.closest: SmallestTolerance | None = None
        self.smallest = None if self.random else self._smallest()
        self.failure: NoAgreementError | None = None
        # Under a tolerance, any noise that is smaller fits equally well. Only Exact() learns it.
        self.working = None if noise_of(data).unknowns else given
        if self.working is not None:
            try:
                self.fit = self._calibrate(data, self.rule())
                return
            except NoAgreementError as error:
                if not self.falls_short():  # so it is the budget that failed
                    raise
                self.failure = error
        self.working = None if noise_of(data).unknowns else self._proposed()
        self.fit = self._calibrate(data, self.rule())

    def rule(self, data: Data | None = None) -> Agreement:
        """For all the data, or for some of them."""
        if self.working is None:
            return Exact()
        return self.choice.make(self.working.eps(self.data if data is None else data))

    def required(self, data: Data) -> Agreement:
        """The user's own requirement, on all the data or some of them."""
        assert self.given is not None
        return self.choice.make(self.given.eps(data))

    def chance(self) -> Estimate:
        """The probability that the requirement holds, allowing for uncertain data or randomness."""
        rule = self.required(self.data)
        if self.closest is None or self.working is None:
            found = validate(self.fit, self.data, rule)
            return Estimate(found.probability, found.error)
        # The posterior fills the tolerance to its edge, so its own draws would understate this.
        value, error = log_likelihood(self.closest.predicted, self.data, rule, seed=self.fit.seed)
        return Estimate(math.exp(value), math.exp(value) * error if error < math.inf else 0.0)

    def falls_short(self) -> bool:
        """Whether even the closest curve misses the recorded values by more than is given."""
        if self.smallest is None or self.given is None:
            return False
        return bool(np.any(self.smallest.values > self.given.values))

    def claim(self) -> tuple[Tolerance, float] | None:
        """What a new point stays within, at the greatest level up to 95 % that can be claimed."""
        if self.random or len(self.data) < 2:
            return None
        relative = self.given is not None and self.given.relative
        claim = claim_of(cross_validate(self.fit), LEVEL, abs(self.data.y) if relative else None)
        return None if claim is None else (Tolerance(claim.tolerance, relative), claim.level)

    def without(self, held: Any) -> Calibration:
        """The same calibration, without the points that a mask holds out."""
        return self._calibrate(self.data[~held], self.rule(self.data[~held]))

    def _calibrate(self, data: Data, rule: Agreement) -> Calibration:
        return calibrate(self.model, data, self.priors, rule, draws=DRAWS, **self.options)

    def _smallest(self) -> Tolerance:
        """In the form of the given tolerance. Several outputs keep its ratios, if it has any."""
        form = self.given or Tolerance(spread_of(self.data))
        if not form.values.ndim:
            form = form._replace(values=np.array(1.0))
        rule, recorded = self.choice.make(form.eps(self.data)), as_recorded(self.data)
        self.closest = smallest_tolerance(self.model, recorded, self.priors, rule, **self.options)
        return form.times(self.closest.tolerance)

    def _proposed(self) -> Tolerance:
        assert self.smallest is not None
        least = LEAST_ROOM * (1 if self.smallest.relative else spread_of(self.data))
        least = least if self.smallest.values.ndim else np.min(least)
        values = np.maximum(ROOM * self.smallest.values, least)
        return self.smallest._replace(values=np.vectorize(lambda v: float(f"{v:.2g}"))(values))
