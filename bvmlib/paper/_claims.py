"""Statements of the paper, their computed verdicts, and the table that gathers them."""

import json
import math
import re
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd

from bvmlib._tables import Table
from bvmlib._text import plus_minus
from bvmlib._workbook.folders import chosen_output, current_workbook, installed_workbook

REPRODUCED, CLOSE, CONTRADICTED = "reproduced", "close", "contradicted"
ILLUSTRATED = "illustrated"  # it holds, but on an example that we chose
EXCUSED = SLIP, UNCONFIRMED = "slip", "unconfirmed"  # these do not hold, for a stated reason
VERDICTS = (REPRODUCED, ILLUSTRATED, CLOSE, SLIP, UNCONFIRMED, CONTRADICTED)
PASSED, FAILED = "passed", "failed"  # of a check on our own code
IN_FULL = {CLOSE: "close under a stated reading", SLIP: "slip of wording"}
RESULT, STATEMENT, CHECK = "result", "statement", "check"
COLUMNS = ["Where", "Claim", "Published", "Ours", "Verdict"]
CHECK_COLUMNS = ["Check of our code", "Independent answer", "Ours", "Outcome"]
README_ROWS = re.compile(r"(?<=<!-- claims -->\n).*?(?=<!-- /claims -->)", re.DOTALL)

# Two correct runs differ by more than this many standard errors once in two million.
ALLOWED_ERRORS = 5


@dataclass(frozen=True)
class Claim:
    where: str
    statement: str
    published: str
    ours: float | str
    error: float | None
    verdict: str
    expected: str
    reading: str = ""
    headline: bool = False

    @property
    def kind(self) -> str:
        """A figure, table or number of the paper is a result. Anything else is a statement."""
        if self.expected == PASSED:
            return CHECK
        is_number = re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", self.published)
        return RESULT if is_number or self.where.startswith(("Figure", "Table")) else STATEMENT

    @property
    def ours_as_text(self) -> str:
        if isinstance(self.ours, str):
            return self.ours
        return f"{self.ours:.5g}" if self.error is None else plus_minus(self.ours, self.error)

    def row(self) -> list[str]:
        """The cells under COLUMNS. Those after the first go under CHECK_COLUMNS too."""
        verdict = IN_FULL.get(self.verdict, self.verdict)
        if self.verdict in (CLOSE, *EXCUSED):
            verdict += f": {self.reading}"
        return [self.where, self.statement, self.published, self.ours_as_text, verdict]

    def require_expected(self) -> None:
        if self.verdict == FAILED:
            raise AssertionError(
                f"The check {self.statement!r} failed. Ours: {self.ours_as_text}. "
                f"Independent answer: {self.published}."
            )
        if self.verdict != self.expected:
            raise AssertionError(
                f"{self.where}: {self.statement!r} should be {self.expected} at the paper's values "
                f"but is {self.verdict}. Published: {self.published}. Ours: {self.ours_as_text}."
            )


def verdict_of(holds: bool, reading: str, expected: str) -> str:
    """Whether a claim holds is computed. Whether a failure is excused is the author's judgement."""
    if expected in EXCUSED:
        return REPRODUCED if holds else expected
    if not holds:
        return CONTRADICTED
    if reading:
        return CLOSE
    return ILLUSTRATED if expected == ILLUSTRATED else REPRODUCED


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
        allowed = ALLOWED_ERRORS * math.hypot(new.error, old.error or 0)
        if not math.isclose(new.ours, old.ours, rel_tol=1e-6, abs_tol=allowed):
            raise AssertionError(
                f"{new.where}: {new.statement!r} gave {new.ours_as_text}, but the saved value is "
                f"{old.ours_as_text}. {remedy}"
            )


def claims_table() -> pd.DataFrame:
    """Every claim that the notebooks have saved, in the order of the notebooks.

    Returns:
        A DataFrame with a row for each. Its `Kind` is "result" for a figure, table or number of the
        paper, "statement" for anything else that it says, and "check" for a check of our code.

    Examples:
        >>> from bvmlib import paper
        >>> list(paper.claims_table())[:5]
        ['Where', 'Claim', 'Published', 'Ours', 'Verdict']
    """
    root = current_workbook() or installed_workbook()
    return _read_claims([folder for folder in (root / "figures", chosen_output()) if folder])


def _read_claims(folders: list[Path]) -> pd.DataFrame:
    files = {path.stem: path for folder in folders for path in folder.glob("claims/*.json")}
    rows = [
        [*claim.row(), name, claim.headline, claim.kind]
        for name in sorted(files)
        for claim in from_json(files[name])
    ]
    return pd.DataFrame(rows, columns=[*COLUMNS, "Notebook", "Headline", "Kind"])


def with_current_rows(readme: str, root: Path) -> str:
    """The README, with the workbook's headline claims between its markers."""
    claims = _read_claims([root / "figures"])
    headlines = claims.loc[claims.Headline, COLUMNS].drop(columns="Where")
    markdown = Table.from_frame(headlines.reset_index(drop=True)).markdown()
    return README_ROWS.sub(lambda _: f"\n{markdown}\n", readme)
