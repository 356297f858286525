"""One run of one notebook: it shows results as they come, and saves them only at the end."""

import os
import tempfile
import warnings
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from bvmlib._errors import UnreliableWarning
from bvmlib._files import Writer, write_together
from bvmlib._plots import style
from bvmlib._tables import Table
from bvmlib._workbook import render
from bvmlib._workbook.display import show_png, show_text
from bvmlib._workbook.folders import chosen_output, current_workbook

from . import _claims

COMMITTED_SEED = 0


class Run:
    """Start a notebook, named as its file is without `.ipynb`, and apply the plot style.

    Args:
        name: The notebook's name.
        seed: Its seed.
        at_paper_values: Whether every parameter but the seed has its published value. Only then
            are claims enforced, and only then, with seed 0, is figures/ written.
        strict: Whether an `UnreliableWarning` is an error at the paper's values, so that no
            verdict can rest on a fit that warned.

    Returns:
        The run, which shows results as they come, and saves them at `finish`.

    Examples:
        The methods' examples all use this `run`.

        >>> from bvmlib import paper
        >>> run = paper.Run("my_notebook", seed=1)
    """

    def __init__(
        self, name: str, *, seed: int | None, at_paper_values: bool = True, strict: bool = False
    ) -> None:
        self.at_paper_values = bool(at_paper_values)
        self._name = _plain_name(name)
        self._as_committed = self.at_paper_values and seed == COMMITTED_SEED
        self._root = current_workbook()
        self._claims: dict[tuple[str, str], _claims.Claim] = {}
        self._contents: dict[str, bytes] = {}
        self._writers: dict[str, Writer] = {}
        self._folders()  # refuse a bad destination before the work, not after it
        if strict:  # "default" undoes an earlier run's filter in the same kernel
            warnings.simplefilter("error" if at_paper_values else "default", UnreliableWarning)
        if _under_nbval():
            os.environ["TQDM_DISABLE"] = "1"  # on a slow machine, a bar would count as output
        plt.switch_backend(plt.get_backend())  # a notebook's backend brings settings of its own
        plt.rcParams.update(style.RC)

    def figure(self, figure: Figure, name: str | None = None, *, alt: str = "Figure") -> None:
        """Show a figure and close it.

        Args:
            figure: A matplotlib figure.
            name: If given, `finish` saves the figure as `name.png` and `name.pdf`.
            alt: What it shows, for readers who cannot see it.

        Examples:
            >>> import matplotlib.pyplot as plt
            >>> run.figure(plt.figure(), "blank", alt="An empty page")  # doctest: +ELLIPSIS
            {...}
        """
        png = render.as_png(figure)
        if name is not None and not _under_nbval():  # which keeps no file
            self._contents[f"{_plain_name(name)}.png"] = render.as_png(figure, for_print=True)
            self._contents[f"{name}.pdf"] = render.as_pdf(figure)
        plt.close(figure)
        show_png(png, alt)

    def table(self, frame: pd.DataFrame, name: str | None = None) -> None:
        """Show a table in full.

        Args:
            frame: The table. Its index is shown too, unless that is the default 0, 1, 2, ….
            name: If given, `finish` saves it as `name.csv` and `name.md`.

        Examples:
            >>> import pandas as pd
            >>> run.table(pd.DataFrame({"ε": [0.03, 0.02]}), "tolerances")  # doctest: +ELLIPSIS
            {...}
        """
        table = Table.from_frame(frame)
        markdown = table.markdown()
        if name is not None:
            self._contents[f"{_plain_name(name)}.csv"] = table.csv().encode()
            self._contents[f"{name}.md"] = markdown.encode()
        show_text(table.html(), markdown)

    def file(self, name: str, write: Writer) -> None:
        """Have `finish` save any other result. It never goes to figures/.

        Args:
            name: The file's name.
            write: A function of its path, such as `fit.save`.

        Examples:
            >>> run.file("notes.txt", lambda path: path.write_text("Rig 4"))
        """
        self._writers[_plain_name(name)] = write

    def claim(
        self,
        where: str,
        statement: str,
        *,
        published: float | str,
        ours: float | str,
        error: float | None = None,
        within: float | None = None,
        holds: bool | None = None,
        reading: str = "",
        expect: str = _claims.REPRODUCED,
        headline: bool = False,
    ) -> None:
        """Record a statement of the paper, and fail if its verdict is not the expected one.

        Args:
            where, statement: The place in the paper, and what it says there.
            published, ours: Numbers or text.
            error: The standard error of a Monte Carlo number.
            within, holds: It holds if the numbers are `within` this distance, or else if `holds`.
            reading: Any interpretation of ours that it needs in order to hold. Or, for a slip or
                an unconfirmed claim, why it is not called contradicted.
            expect: "reproduced" if it holds, "illustrated" if it holds on an example that we chose,
                or "close" if it needs a reading. If it does not hold: "slip" if only the wording is
                at fault, "unconfirmed" if an omission could be the cause, or else "contradicted".
            headline: Whether the README repeats it.

        Examples:
            >>> run.claim("§4.2.1", "Least ε", published=0.017, ours=0.01748, within=0.0005)
        """
        if expect not in _claims.VERDICTS:
            raise ValueError(f"expect must be one of {_claims.VERDICTS}, not {expect!r}.")
        if expect in _claims.EXCUSED and not reading:
            raise ValueError(f"expect={expect!r} needs its reason, as reading=.")
        if (within is None) == (holds is None):
            raise ValueError("A claim needs either within= or holds=, and not both.")
        if within is not None:
            if isinstance(ours, str) or isinstance(published, str):
                raise ValueError("within= compares numbers. With text, use holds=.")
            holds = abs(ours - published) <= within
        claim = _claims.Claim(
            where=where,
            statement=statement,
            published=published if isinstance(published, str) else f"{published:.8g}",
            ours=ours if isinstance(ours, str) else float(ours),
            error=None if error is None else float(error),
            verdict=_claims.verdict_of(bool(holds), reading, expect),
            expected=expect,
            reading=reading,
            headline=headline,
        )
        self._record(claim)

    def check(
        self,
        statement: str,
        ours: ArrayLike,
        exact: ArrayLike,
        error: ArrayLike = 0,
        *,
        within: float = 0,
    ) -> None:
        """Hold our own code to an independent answer. This is no verdict on the paper.

        Args:
            statement: What is compared with what.
            ours, exact: Numbers or arrays. All must match, and the table shows the first.
            error: The standard error of their difference. Five are allowed.
            within: A further allowance, for an answer that is itself rounded.

        Examples:
            >>> run.check("ln Z, against quadrature", -0.892, -0.886, 0.008)
        """
        arrays = (np.ravel(np.asarray(each, dtype=float)) for each in (ours, exact, error))
        values, answers, errors = np.broadcast_arrays(*arrays)
        matched = np.isclose(values, answers, rtol=0, atol=_claims.ALLOWED_ERRORS * errors + within)
        matched &= np.isfinite(errors)
        shown = int(np.argmin(matched))  # the first to fail, if any does
        claim = _claims.Claim(
            where="",
            statement=f"{statement} (first of {len(values)})" if len(values) > 1 else statement,
            published=f"≈ {answers[shown]:.5g}",
            ours=float(values[shown]) if errors[shown] else f"≈ {values[shown]:.5g}",
            error=float(errors[shown]) or None,
            verdict=_claims.PASSED if matched.all() else _claims.FAILED,
            expected=_claims.PASSED,
        )
        self._record(claim)

    def _record(self, claim: _claims.Claim) -> None:
        self._claims[claim.where, claim.statement] = claim
        if self.at_paper_values:
            claim.require_expected()

    def finish(self) -> None:
        """Show the claims, then save everything. Call it in the last cell.

        Examples:
            >>> run.file("notes.txt", lambda path: path.write_text("Rig 4"))
            >>> run.finish()
            Saved in runs/.
        """
        claims = list(self._claims.values())
        if rows := [claim.row() for claim in claims if claim.kind != _claims.CHECK]:
            self.table(pd.DataFrame(rows, columns=_claims.COLUMNS))
        if rows := [claim.row()[1:] for claim in claims if claim.kind == _claims.CHECK]:
            self.table(pd.DataFrame(rows, columns=_claims.CHECK_COLUMNS))
        if claims and self.at_paper_values:
            for claim in claims:
                claim.require_expected()
            self._contents[f"claims/{self._name}.json"] = _claims.to_json(claims)
        elif claims:
            print("These are not the paper's values, so the verdicts say nothing about the paper.")
        if _under_nbval():
            self._validate(claims)
        else:
            self._save(*self._folders())

    def _folders(self) -> tuple[Path, Path]:
        """Where figures and tables go, and where other files go."""
        root = self._root or Path.cwd()
        chosen, figures, runs = chosen_output(), (root / "figures").resolve(), root / "runs"
        if self._root and chosen == figures and not self._as_committed:
            raise ValueError("figures/ is kept for the paper's values. Choose another output.")
        if chosen:
            return chosen, chosen
        return (figures if self._root and self._as_committed else runs), runs

    def _save(self, figures: Path, others: Path) -> None:
        writers = {others / name: write for name, write in self._writers.items()}
        for name, content in self._contents.items():
            writers[figures / name] = partial(Path.write_bytes, data=content)
        write_together(writers)
        if writers and figures == others and not chosen_output():
            print(f"Saved in {os.path.relpath(figures, self._root or Path.cwd())}/.")

    def _validate(self, claims: list[_claims.Claim]) -> None:
        """Under nbval: keep no file, and hold the numbers to those that were saved."""
        with tempfile.TemporaryDirectory() as scratch:
            write_together({Path(scratch, name): write for name, write in self._writers.items()})
        if self._root and self.at_paper_values:
            saved = self._root / "figures" / "claims" / f"{self._name}.json"
            if saved.is_file():
                _claims.require_no_drift(claims, _claims.from_json(saved))


def _under_nbval() -> bool:
    """pytest names the running test in the environment, which nbval's kernel inherits."""
    return "::Cell " in os.environ.get("PYTEST_CURRENT_TEST", "")


def _plain_name(name: str) -> str:
    if name in ("", ".", "..") or "/" in name or "\\" in name:
        raise ValueError(f"{name!r} must be a plain file name, without folders.")
    return name
