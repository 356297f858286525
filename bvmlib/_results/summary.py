"""A calibration as a table, as text and as HTML."""

from __future__ import annotations

import math
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from .._agreement.rules import Coverage, Exact

if TYPE_CHECKING:
    import pandas as pd

    from .calibration import Calibration


def table(fit: Calibration) -> pd.DataFrame:
    import pandas as pd

    rows = {}
    for name, values in fit._columns.items():
        varies = values.min() < values.max()
        mean, sd = (values.mean(), values.std(ddof=1)) if varies else (float(values[0]), 0.0)
        quantiles = np.quantile(values.astype(float), [0.025, 0.5, 0.975])
        rows[name] = [mean, sd / math.sqrt(fit.effective_draws), sd, *quantiles]
    columns = ["mean", "mean_error", "sd", "2.5%", "50%", "97.5%"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def text(fit: Calibration) -> str:
    lines = [f"{label + ':':<12}{value}" for label, value in _facts(fit)]
    return "\n".join([_title(fit), *lines, "", _formatted(fit).to_string()])


def html(fit: Calibration) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{label}</th><td {left}>{escape(value)}</td></tr>"
        for label, value in _facts(fit)
    )
    # The classes keep MathJax from reading dollar signs in a user's names.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(_title(fit))}</b></p>'
        f"<table>{rows}</table>{_formatted(fit).to_html(border=0)}</div>"
    )


def with_error(value: float, error: float) -> str:
    """Both to the second significant digit of the error."""
    if not 0 < error < math.inf:
        return f"{value:.6g} ± {error:g}"
    digits = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{digits}f} ± {error:.{digits}f}"


def from_log(log_value: float) -> str:
    """e^log_value to three digits, even beyond the range of a float."""
    if not abs(log_value) >= 700:
        return f"{math.exp(log_value):.3g}"
    exponent, fraction = divmod(log_value / math.log(10), 1)
    return f"{10**fraction:.3g}e{int(exponent):+d}"


def _title(fit: Calibration) -> str:
    name = getattr(fit.model, "__name__", "a model")
    return f"Calibration of {name} on {fit.data!r}"


def _facts(fit: Calibration) -> list[tuple[str, str]]:
    found = fit.diagnostics
    density = any(isinstance(leaf, Exact) for leaf in fit.agreement._leaves())
    evidence = with_error(fit.log_evidence, fit.log_evidence_error)
    facts = [
        ("Agreement", repr(fit.agreement)),
        ("Likelihood", found.get("likelihood", "not recorded")),
        ("ln Z", f"{evidence} (Z = {from_log(fit.log_evidence)}{', a density' * density})"),
        ("Sampler", f"{fit.sampler}, {fit.evaluations:,} model evaluations"),
        ("Draws", f"{fit._size:,}, worth {fit.effective_draws:,.0f} independent ones"),
    ]
    if "acceptance_rate" in found:
        chain = (
            f"{found['walkers']} × {found['steps']:,} steps, {found['burn_in']:.0%} burn-in, "
            f"{found['acceptance_rate']:.0%} accepted; ln Z is from the smc run that started it"
        )
        facts.append(("Chain", chain))
    if "coverage" in found:
        verdict = "holds" if found["coverage_holds"] else "fails"
        share = f"{found['coverage']:.3f} ± {found['coverage_error']:.3f}"
        facts.append(("Coverage", f"{share}, so the clause {verdict}"))
    elif any(isinstance(leaf, Coverage) for leaf in fit.agreement._leaves()):
        facts.append(("Coverage", "not checked yet; ask for .coverage_holds"))
    if found.get("undefined"):
        count = (
            f"{found['undefined']:,} evaluations gave NaN or infinity, and count as not agreeing"
        )
        facts.append(("Undefined", count))
    return facts + [("Warning", warning) for warning in fit.warnings]


def _formatted(fit: Calibration) -> pd.DataFrame:
    """Enough digits in each row to resolve its spread, however small beside its mean."""
    summary = table(fit)
    shown = summary.astype(object)
    for name, row in summary.iterrows():
        ratio = abs(row["mean"]) / row["sd"] if row["sd"] else 1e3
        digits = min(3 + math.ceil(math.log10(max(ratio, 1))), 16)
        places = [digits, 2, 3, digits, digits, digits]
        shown.loc[name] = [f"{value:.{n}g}" for value, n in zip(row, places, strict=True)]
    return shown
