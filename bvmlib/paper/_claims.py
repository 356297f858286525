"""Statements of the paper, their computed verdicts, and the table that gathers them."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from bvmlib.paper._folders import chosen_output, current_workbook, installed_workbook
from bvmlib.paper._render import plus_minus

if TYPE_CHECKING:
    import pandas as pd

REPRODUCED, CLOSE, CONTRADICTED = "reproduced", "close", "contradicted"
VERDICTS = (REPRODUCED, CLOSE, CONTRADICTED)
COLUMNS = ["Where", "Claim", "Published", "Ours", "Verdict"]

# Two honest runs differ by more than this many standard errors once in two million.
DRIFT = 5


@dataclass(frozen=True)
class Claim:
    where: str
    statement: str
    published: str
    ours: float | str
    error: float | None
    verdict: str
    expected: str
    reading: str
    headline: bool

    def row(self) -> list[str]:
        if isinstance(self.ours, str):
            ours = self.ours
        else:
            ours = f"{self.ours:.5g}" if self.error is None else plus_minus(self.ours, self.error)
        verdict = self.verdict
        if verdict == CLOSE:
            verdict = f"close under a stated reading: {self.reading}"
        return [self.where, self.statement, self.published, ours, verdict]

    def require_expected(self) -> None:
        if self.verdict != self.expected:
            raise AssertionError(
                f"{self.where}: {self.statement!r} should be {self.expected} at the paper's values "
                f"but is {self.verdict}. Published: {self.published}. Ours: {self.row()[3]}."
            )


def to_json(claims: list[Claim]) -> bytes:
    def rounded(value: object) -> object:
        return float(f"{value:.8g}") if isinstance(value, float) else value

    records = [{key: rounded(value) for key, value in asdict(claim).items()} for claim in claims]
    return (json.dumps(records, indent=1, ensure_ascii=False) + "\n").encode()


def from_json(path: Path) -> list[Claim]:
    return [Claim(**record) for record in json.loads(path.read_text(encoding="utf-8"))]


def require_no_drift(claims: list[Claim], saved: list[Claim]) -> None:
    """nbval masks Monte Carlo numbers, so compare them here, within their errors."""
    remedy = "If the change is meant, run `make figures`."
    if [(c.where, c.statement) for c in claims] != [(c.where, c.statement) for c in saved]:
        raise AssertionError(f"The claims are not those saved in figures/claims. {remedy}")
    for new, old in zip(claims, saved, strict=True):
        if isinstance(new.ours, str) or isinstance(old.ours, str) or new.error is None:
            continue
        allowed = DRIFT * math.hypot(new.error, old.error or 0)
        if not math.isclose(new.ours, old.ours, rel_tol=1e-6, abs_tol=allowed):
            raise AssertionError(
                f"{new.where}: {new.statement!r} gave {new.row()[3]}, but the saved value is "
                f"{old.row()[3]}. {remedy}"
            )


def claims_table() -> pd.DataFrame:
    """Every claim that the notebooks have saved, in the order of the notebooks.

    Returns:
        A DataFrame with a row for each claim.

    Examples:
        >>> from bvmlib import paper
        >>> list(paper.claims_table())[:5]
        ['Where', 'Claim', 'Published', 'Ours', 'Verdict']
    """
    import pandas as pd

    root = current_workbook() or installed_workbook()
    folders = [folder for folder in (root / "figures", chosen_output()) if folder]
    files = {path.stem: path for folder in folders for path in folder.glob("claims/*.json")}
    rows = [
        [*claim.row(), name, claim.headline]
        for name in sorted(files)
        for claim in from_json(files[name])
    ]
    return pd.DataFrame(rows, columns=[*COLUMNS, "Notebook", "Headline"])
