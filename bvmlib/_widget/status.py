"""What the slider says about one frame."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

import numpy as np

from bvmlib._errors import NoAgreementError
from bvmlib._method.agreement.bands import as_recorded, coverage_of
from bvmlib._method.agreement.clauses import holds_on_band, split
from bvmlib._method.data.data import layout_of, noise_of
from bvmlib._method.result import columns_of, effective_draws
from bvmlib._plots import style
from bvmlib._plots.marginals import mean_and_sd
from bvmlib._tasks.calibration import Calibration
from bvmlib._text import from_log, listed, plus_minus, without_maths

from .sweeps import Frame, SweepView

MOST_PARAMETERS = 30  # that are listed


class Status(NamedTuple):
    verdict: str
    alarm: bool = False
    eps: str = ""
    numbers: str = ""  # ε and Z, for the picture
    details: Sequence[str] = ()

    def html(self) -> str:
        colour = f"color: {style.BLOCKING}" if self.alarm else ""
        headline = f"{self.verdict} at {self.eps}." if self.eps else self.verdict
        lines = [f'<b style="{colour}">{escape(headline)}</b>', *map(escape, self.details)]
        body = without_maths("<br>".join(lines))
        return f'<div role="status" style="line-height: 1.5">{body}</div>'


def describe(frame: Frame, view: SweepView) -> Status:
    fit, eps = frame.fit, f"ε = {frame.eps:.6g}"
    if isinstance(fit, NoAgreementError):
        if frame.eps > view.threshold:
            return Status("Agreement is too rare to sample", True, eps, eps, [str(fit)])
        reason = f"Z = 0. The smallest feasible tolerance is {view.threshold:.4g}."
        if fit.blocking:
            where = layout_of(view.data).name_points(fit.blocking)
            reason += f" The ringed points block agreement, at {where}."
        reason = str(fit) if fit.budget_spent else reason
        return Status("Nothing agrees", True, eps, f"{eps}, Z = 0", [reason])

    verdict, details = "The model can agree with the data", []
    # With uncertain data or a stochastic model, even a poor fit has some chance of agreeing.
    random = view.data.kind != "certain" or "stochastic" in fit.diagnostics
    if random and frame.eps < view.best.tolerance:
        verdict = "Agreement rests on chance"
        details.append(f"The best fit to the recorded values needs ε ≈ {view.best.tolerance:.3g}.")
    coverage, holds = _coverage(fit, frame, view)
    if not holds:
        verdict = "The rule's coverage clause fails"
    evidence = f"Z = {from_log(fit.log_evidence)}"
    draws = columns_of(fit).items()
    free = [f"{name} = {mean_and_sd(values)}" for name, values in draws if np.ptp(values)]
    details += [
        *(f"Warning: {warning}" for warning in fit.warnings),
        f"The probability that a draw from the priors agrees is {evidence} "
        f"(ln Z = {plus_minus(fit.log_evidence, fit.log_evidence_error)}).",
        "Z depends on the priors' width: with wide priors it is small even for a good fit.",
        f"Mean ± sd: {listed(free, MOST_PARAMETERS)}.",
        coverage,
    ]
    return Status(verdict, not holds, eps, f"{eps}, {evidence}", details)


def _coverage(fit: Calibration, frame: Frame, view: SweepView) -> tuple[str, bool]:
    """A sentence on the coverage, and whether the rule's `Coverage` clause, if any, holds."""
    noise, clause, level = noise_of(fit.data), split(fit.agreement).band, view.level
    low, _, high = as_recorded(view.at_data(np.array(frame.bands[level])), noise)
    inside = (low <= noise.recorded) & (noise.recorded <= high)
    text = f"The {100 * level:.3g} % envelope holds {inside.sum():,} of the {inside.size:,} values"
    if clause is None:
        return f"{text}. It leaves out their scatter, so it need not hold them all.", True
    curves = view.at_data(frame.curves)
    share, error = coverage_of(curves, noise, level, effective_draws(fit, len(curves)))
    holds = holds_on_band(clause, curves, fit.data)
    text += f": coverage = {100 * share:.1f} ± {100 * error:.1f} %."
    return f"{text} The coverage clause {'holds' if holds else 'fails'}.", holds
