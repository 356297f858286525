"""A calibration as a table, as text and as HTML."""

from __future__ import annotations

import math
from html import escape
from typing import TYPE_CHECKING

import numpy as np

from bvmlib._method.agreement.clauses import leaves
from bvmlib._method.agreement.rules import Coverage, Exact
from bvmlib._method.model.priors import constraints_of
from bvmlib._method.result import Result, columns_of, count_draws
from bvmlib._tables import Table
from bvmlib._text import from_log, plus_minus, without_maths

if TYPE_CHECKING:
    import pandas as pd


def table(fit: Result) -> pd.DataFrame:
    import pandas as pd

    rows = {}
    for name, values in columns_of(fit).items():
        varies = values.min() < values.max()
        mean, sd = (values.mean(), values.std(ddof=1)) if varies else (float(values[0]), 0.0)
        quantiles = np.quantile(values.astype(float), [0.025, 0.5, 0.975])
        rows[name] = [mean, sd / math.sqrt(fit.effective_draws), sd, *quantiles]
    headings = ["mean", "mean_error", "sd", "2.5%", "50%", "97.5%"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=headings)


def text(fit: Result) -> str:
    lines = [f"{label + ':':<12}{value}" for label, value in _facts(fit)]
    return "\n".join([_title(fit), *lines, "", _parameters(fit).text()])


def html(fit: Result) -> str:
    row = '<tr><th style="text-align: left">{}</th><td style="text-align: left">{}</td></tr>'
    facts = "".join(row.format(label, escape(value)) for label, value in _facts(fit))
    title = f"<p><b>{escape(_title(fit))}</b></p>"
    return without_maths(f"{title}<table>{facts}</table>{_parameters(fit).html()}")


def _title(fit: Result) -> str:
    return f"Calibration of {getattr(fit.model, '__name__', 'a model')} on {fit.data!r}"


def _facts(fit: Result) -> list[tuple[str, str]]:
    found, draws = fit.diagnostics, count_draws(fit)
    evidence = plus_minus(fit.log_evidence, fit.log_evidence_error)
    note = ", a density" if leaves(fit.agreement, Exact) else ""
    if leaves(fit.agreement, Coverage):
        note += ", without Coverage"
    facts = [
        ("Agreement", repr(fit.agreement)),
        ("Likelihood", found.get("likelihood", "not recorded")),
        ("ln Z", f"{evidence} (Z = {from_log(fit.log_evidence)}{note})"),
        ("Sampler", f"{fit.sampler}, {fit.evaluations:,} model evaluations"),
        ("Draws", f"{draws:,}, with an effective sample size of {fit.effective_draws:,.0f}"),
    ]
    if "emulator_error" in found:
        check = (
            f"the draws are emulated. A check against {found['emulator_checks']} real runs "
            f"suggests that {1 - found['emulator_doubted']:.0%} of them hold for the model itself. "
            f"The error in ln Z includes ± {found['emulator_error']:.3f} for the emulator"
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
        share = plus_minus(found["coverage"], found["coverage_error"])
        facts.append(("Coverage", f"{share}, so the clause {verdict}"))
    elif leaves(fit.agreement, Coverage):
        facts.append(("Coverage", "not checked yet; ask for .coverage_holds"))
    if found.get("undefined"):
        count = (
            f"{found['undefined']:,} evaluations gave NaN or infinity, and count as not agreeing"
        )
        facts.append(("Undefined", count))
    return facts + [("Warning", warning) for warning in fit.warnings]


def _parameters(fit: Result) -> Table:
    """Enough digits in each row to resolve its spread, however small beside its mean."""
    summary, rows = table(fit), []
    for name, row in summary.iterrows():
        ratio = abs(row["mean"]) / row["sd"] if row["sd"] else 1e3
        digits = min(3 + math.ceil(math.log10(max(ratio, 1))), 16)
        places = [digits, 2, 3, digits, digits, digits]
        rows.append([str(name), *(f"{value:.{n}g}" for value, n in zip(row, places, strict=True))])
    header = ["", *summary.columns]
    return Table(header, rows, right_aligned=range(1, len(header)))
