"""Finding the posterior's modes by least squares.

The target's `Guide` gives residuals whose squares sum to roughly −2 ln L. The prior is a standard
normal, so z itself supplies the residuals for −2 ln(prior). A minimum of all those squares is near
a mode of the posterior, and the Jacobian there gives the mode's shape (Laplace's approximation).
"""

import contextlib
from typing import NamedTuple

import numpy as np

from bvmlib._checks import Array

from .mixture import Component
from .optimise import CENTRAL_STEP, Linearisation, Status, least_squares
from .target import BudgetSpentError, Guide, Target, log_prior

# Where the residuals have hard limits, the least-squares fit can break them. Each further fit then
# penalises only the excess over this share of the limits (an exterior penalty method).
# Needed by: Bacterial growth, ε = 0.018, in 759 calls.
DEAD_ZONES = (0.8, 0.98, 0.998)
EDGE_SOFTENING = 3  # the penalty is far steeper than the agreeing region is narrow
ROUGH_TOLERANCE, ROUGH_STEPS = 1e-3, 20
FINE_TOLERANCE, FINE_STEPS = 1e-10, 1000  # the steps are for each parameter. Needed by: MGH10.
MODE_WEIGHT = 0.5  # in a mixture whose other clusters sum to 1


class Mode(NamedTuple):
    shape: Component
    log_density: float  # of prior × likelihood, at its centre

    def log_mass(self) -> float:
        return self.log_density + np.log(self.shape.scales * np.sqrt(2 * np.pi)).sum()


class ModeFinder:
    """Runs least squares from one start after another, and remembers the distinct minima.

    A `rough` finder takes a few cheap steps from each start. Every z here has shape (d,).
    """

    def __init__(self, target: Target, guide: Guide, *, rough: bool) -> None:
        self.target, self.guide, self.rough = target, guide, rough
        self.minima: list[Component] = []  # whether they agree or not
        self.misfits: list[float] = []  # the sum of squares at each
        self._plain = self._linearisation(0.0)

    def find(self, start: Array) -> Mode | None:
        """The agreeing mode that a start leads to, unless it has been met before."""
        if not self.descend(start):
            return None
        shape = self.minima[-1]
        if (log_density := self._log_density(shape.mean)) > -np.inf:
            return Mode(shape, log_density)
        z = shape.mean
        for dead_zone in DEAD_ZONES if self.guide.hard_limits else ():
            penalty = self._linearisation(dead_zone)
            z, _ = self._minimise(penalty, z)
            if (log_density := self._log_density(z)) > -np.inf:
                edges = penalty.jacobian(z)[: -len(z)] / EDGE_SOFTENING
                return Mode(_laplace(z, np.vstack([edges, self._plain.jacobian(z)])), log_density)
        return None

    def descend(self, start: Array) -> bool:
        """Follow least squares from a start. True if that adds to the `minima`."""
        z, misfit = self._minimise(self._plain, start)
        if self._is_known(z):
            return False
        self.minima.append(self.shape_at(z))
        self.misfits.append(misfit)
        return True

    def shape_at(self, z: Array) -> Component:
        """The posterior around z, were the model linear there."""
        return _laplace(z, self._plain.jacobian(z))

    def _is_known(self, z: Array) -> bool:
        return any(minimum.mahalanobis(z) < 1 for minimum in self.minima)

    def _log_density(self, z: Array) -> float:
        _, log_like = self.target.evaluate(z[None])
        return (log_like + log_prior(z[None])).item()

    def _linearisation(self, dead_zone: float) -> Linearisation:
        def residuals(z: Array) -> Array:
            return np.hstack([self.guide.residuals(z, dead_zone), z])

        if self.rough:
            return Linearisation(residuals)
        return Linearisation(residuals, CENTRAL_STEP, central=True)

    def _minimise(self, function: Linearisation, start: Array) -> tuple[Array, float]:
        found = least_squares(
            function,
            start,
            tolerance=ROUGH_TOLERANCE if self.rough else FINE_TOLERANCE,
            max_steps=ROUGH_STEPS if self.rough else FINE_STEPS * len(start),
            stop=self._is_known if function is self._plain else None,
        )
        if found.status == Status.BUDGET:
            raise BudgetSpentError
        return found.point, found.value


def _laplace(z: Array, jacobian: Array) -> Component:
    """The normal at z whose precision is JᵀJ, for a Jacobian (m, d) that includes the prior's."""
    _, singular_values, axes = np.linalg.svd(jacobian, full_matrices=False)
    return Component(MODE_WEIGHT, z, axes, 1 / singular_values)


def distinct_minima(target: Target, guide: Guide, starts: list[Array]) -> tuple[list[Array], int]:
    """The minima that rough fits reach, the best first, and how many starts were tried.

    Any σ is held as it is in the first start. Were it free, it would grow to explain the misfit,
    and each fit would take several times as long.
    """
    free = target.dimension - guide.sigmas
    if not free:
        return [], len(starts)

    def with_sigmas(z: Array) -> Array:
        return np.hstack([z, np.tile(starts[0][free:], (len(z), 1))])

    def residuals(z: Array, dead_zone: float) -> Array:
        values = guide.residuals(with_sigmas(z), dead_zone)
        return values[:, :-1] if guide.sigmas else values

    finder, tried = ModeFinder(target, guide._replace(residuals=residuals), rough=True), 0
    with contextlib.suppress(BudgetSpentError):
        for start in starts:
            finder.descend(start[:free])
            tried += 1
    best_first = [finder.minima[i].mean for i in np.argsort(finder.misfits)]
    return list(with_sigmas(np.reshape(best_first, (-1, free)))), tried
