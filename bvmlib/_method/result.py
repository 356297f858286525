"""What a calibration holds. `Calibration` adds the methods that users call."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bvmlib._checks import Array

from .agreement.logic import Agreement
from .data.data import Data
from .model.priors import PriorMap


class EmulatedCurves(NamedTuple):
    """The draws' curves at the judged values, in terms of their principal components."""

    centre: Array  # (values,)
    components: Array  # (components, values)
    scores: Array  # (draws, components)

    def curves(self, draws: slice) -> Array:
        curves = self.scores[draws] @ self.components
        curves += self.centre
        return curves


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """The fields are described in the docstring of `Calibration`."""

    model: Callable[..., Any] | None
    data: Data
    priors: PriorMap
    agreement: Agreement
    seed: int
    sampler: str
    log_evidence: float
    log_evidence_error: float
    evaluations: int
    effective_draws: float
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    # The rest is hidden from users, and the library reaches it through the functions below.
    _columns: dict[str, Array]
    _emulated: EmulatedCurves | None = None


def columns_of(result: Result) -> dict[str, Array]:
    """The draws of every parameter by name, the fixed ones too."""
    return result._columns


def emulated_curves_of(result: Result) -> EmulatedCurves | None:
    return result._emulated


def count_draws(result: Result) -> int:
    return len(next(iter(result._columns.values()), [0]))


def effective_draws(result: Result, count: int) -> float:
    """The effective sample size of the first `count` draws."""
    return 1 / (1 / result.effective_draws + 1 / count - 1 / count_draws(result))
