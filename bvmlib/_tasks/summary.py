"""A calibration as a table, as text and as HTML."""

from __future__ import annotations

import math
from html import escape
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np

from bvmlib._checks import Array
from bvmlib._method.agreement.clauses import leaves
from bvmlib._method.agreement.rules import Coverage, Exact
from bvmlib._method.model.priors import constraints_of

if TYPE_CHECKING:
    import pandas as pd


def table(columns: dict[str, Array], effective: float) -> pd.DataFrame:
    import pandas as pd

    rows = {}
    for name, values in columns.items():
        varies = values.min() < values.max()
        mean, sd = (values.mean(), values.std(ddof=1)) if varies else (float(values[0]), 0.0)
        quantiles = np.quantile(values.astype(float), [0.025, 0.5, 0.975])
        rows[name] = [mean, sd / math.sqrt(effective), sd, *quantiles]
    headings = ["mean", "mean_error", "sd", "2.5%", "50%", "97.5%"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=headings)


def outline(fields: dict[str, Any]) -> tuple[str, list[tuple[str, str]], pd.DataFrame]:
    """The title, labelled facts and table of parameters, from a calibration's fields."""
    fit, columns = SimpleNamespace(**fields), fields["_columns"]
    title = f"Calibration of {getattr(fit.model, '__name__', 'a model')} on {fit.data!r}"
    draws = len(next(iter(columns.values()), [0]))
    return title, _facts(fit, draws), _formatted(table(columns, fit.effective_draws))


def text(title: str, facts: list[tuple[str, str]], shown: pd.DataFrame) -> str:
    lines = [f"{label + ':':<12}{value}" for label, value in facts]
    return "\n".join([title, *lines, "", shown.to_string()])


def html(title: str, facts: list[tuple[str, str]], shown: pd.DataFrame) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{label}</th><td {left}>{escape(value)}</td></tr>" for label, value in facts
    )
    # The classes keep MathJax from reading dollar signs in a user's names.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>'
        f"<table>{rows}</table>{shown.to_html(border=0)}</div>"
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


def _facts(fit: SimpleNamespace, draws: int) -> list[tuple[str, str]]:
    found = fit.diagnostics
    density = bool(leaves(fit.agreement, Exact))
    evidence = with_error(fit.log_evidence, fit.log_evidence_error)
    note = ", a density" * density + ", without Coverage" * bool(leaves(fit.agreement, Coverage))
    facts = [
        ("Agreement", repr(fit.agreement)),
        ("Likelihood", found.get("likelihood", "not recorded")),
        ("ln Z", f"{evidence} (Z = {from_log(fit.log_evidence)}{note})"),
        ("Sampler", f"{fit.sampler}, {fit.evaluations:,} model evaluations"),
        ("Draws", f"{draws:,}, worth {fit.effective_draws:,.0f} independent ones"),
    ]
    if "emulator_error" in found:
        check = (
            f"the draws are emulated. Misses on {found['emulator_checks']} real runs put "
            f"{found['emulator_doubted']:.1%} of them in doubt; ± {found['emulator_error']:.3f} "
            "of the error in ln Z is the emulator's"
        )
        facts.append(("Emulator", check))
    facts += [("Priors", f"only where {constraint}") for constraint in constraints_of(fit.priors)]
    if found.get("stochastic"):
        facts.append(("Model", "stochastic; agreement is averaged over its random numbers"))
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
    elif leaves(fit.agreement, Coverage):
        facts.append(("Coverage", "not checked yet; ask for .coverage_holds"))
    if found.get("undefined"):
        count = (
            f"{found['undefined']:,} evaluations gave NaN or infinity, and count as not agreeing"
        )
        facts.append(("Undefined", count))
    return facts + [("Warning", warning) for warning in fit.warnings]


def _formatted(summary: pd.DataFrame) -> pd.DataFrame:
    """Enough digits in each row to resolve its spread, however small beside its mean."""
    shown = summary.astype(object)
    for name, row in summary.iterrows():
        ratio = abs(row["mean"]) / row["sd"] if row["sd"] else 1e3
        digits = min(3 + math.ceil(math.log10(max(ratio, 1))), 16)
        places = [digits, 2, 3, digits, digits, digits]
        shown.loc[name] = [f"{value:.{n}g}" for value, n in zip(row, places, strict=True)]
    return shown
