"""`Study`: the template's whole analysis, section by section."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from bvmlib._checks import Array, as_seed
from bvmlib._errors import NoAgreementError
from bvmlib._files import Writer
from bvmlib._method.data.data import layout_of
from bvmlib._tasks.calibration import Calibration, review_of
from bvmlib._text import plus_minus
from bvmlib._widget.explore import explore
from bvmlib._workbook.display import show_png, show_text
from bvmlib._workbook.folders import by_command, version

from . import inputs, report, tables, verdict
from .analysis import Analysis
from .report import Section
from .tolerance import choose_rule, read_tolerance

SLIDER_RUNS = 100  # for each parameter, of a model that takes no batches
ON_CONSOLE = "answer", "findings", "warnings"


class NotebookRun(Protocol):
    """What a study needs of `paper.Run` in order to save its files."""

    def file(self, name: str, write: Writer) -> None: ...

    def finish(self) -> None: ...


class Study:
    """Calibrate a function from a Python file on a spreadsheet, and judge the result.

    Args:
        data_file, x_column, y_column, read_options: The data, as `read_data` takes them.
        model_file, model_name: A Python file, which is run, and the function in it.
        priors: For each parameter a range `[low, high]`, a number that fixes it, or a SciPy
            distribution's name and arguments.
        tolerance: The requirement, in the units of y or as in "5%". None if there is none.
        rule: "within", "mostly", "mean" or "rms".
        noise: "unknown" to estimate the data's noise as well.
        predict_at: Inputs to predict at. By default, the data's own.
        held_out: The share of the points that a second calibration is tested on.
        seed, sampler, max_evaluations: As for `calibrate`. The budget is for each task.

    Returns:
        The study. Its `.fit` is the `Calibration` on all the points.

    Examples:
        The methods' examples all use this `study`.

        >>> from pathlib import Path
        >>> from bvmlib import paper
        >>> _ = Path("beam.csv").write_text("load,sag\\n1,0.5\\n2,1.1\\n3,1.4\\n4,2.1\\n5,2.5\\n")
        >>> _ = Path("beam.py").write_text("def sag(load, slope): return slope * load")
        >>> study = paper.Study(
        ...     data_file="beam.csv", x_column="load", y_column="sag", tolerance=0.2, seed=0,
        ...     model_file="beam.py", model_name="sag", priors={"slope": [0, 1]},
        ... )
        >>> study.fit.agreement
        Within(0.2)
    """

    def __init__(
        self,
        *,
        data_file: str | Path,
        x_column: Any,
        y_column: Any,
        model_file: str | Path,
        model_name: str,
        priors: Any,
        read_options: Any = None,
        tolerance: Any = None,
        rule: str = "within",
        noise: str | None = None,
        predict_at: Any = None,
        held_out: float = 0.0,
        seed: int | None = None,
        sampler: str = "smc",
        max_evaluations: int | None = None,
    ) -> None:
        from . import pictures

        with _collected() as caught:
            read_options = inputs.from_text("read_options", read_options or {}, '{"sigma": "sd"}')
            data_path = inputs.find_file("data_file", data_file)
            model_path = inputs.find_file("model_file", model_file)
            data = inputs.load_data(data_path, x_column, y_column, read_options, noise)
            model = inputs.load_model(model_path, model_name)
            problem = model, data, inputs.load_priors(priors, model)
            asked = choose_rule(rule), read_tolerance(tolerance, data)
            x, held = _inputs(predict_at, data), _held(held_out, len(data))
            if sampler not in ("smc", "emulator"):
                raise ValueError("Choose -p sampler smc, or for a slow model -p sampler emulator")

            options = {
                "seed": as_seed(seed),
                "sampler": sampler,
                "max_evaluations": max_evaluations,
            }
            self._analysis = analysis = Analysis(*problem, *asked, options)
            self.fit, claim, review = analysis.fit, analysis.claim(), review_of(analysis.fit)
            findings, count = tables.findings(review, read_options)
            later = {
                "parameters": tables.parameters(analysis, review),
                "predictions": tables.predictions(analysis, x, claim),
                "next": tables.next_measurement(analysis),
                "fit": pictures.envelopes(analysis),
                "posterior": pictures.posterior(analysis),
            }
            self._partial: Calibration = self.fit
            if held.any() and not analysis.failure:
                self._partial = analysis.without(held)
                later["held out"] = verdict.held_out(analysis, self._partial, held)

        doubts = list(dict.fromkeys(inputs.as_typed(str(w.message), read_options) for w in caught))
        self._title = f"Calibration of {model_name} on {data_path.name}"
        self._sections = {
            "answer": verdict.answer(analysis, claim, count, len(doubts)),
            "findings": findings,
            **({"warnings": Section("Warnings", items=doubts)} if doubts else {}),
            **later,
            "record": self._record(model_path.name),
        }

    def show(self, *names: str) -> None:
        """Show sections in a notebook. One that has nothing to say is passed over.

        Args:
            names: Any of "answer", "findings", "warnings", "parameters", "predictions", "next",
                "fit", "posterior", "held out" and "record".

        Examples:
            >>> study.show("answer")  # doctest: +ELLIPSIS
            {...MET: the calibrated model is within ±0.2 at every point...}
        """
        if unknown := set(names) - {*self._sections, "warnings", "held out"}:
            raise ValueError(
                f"There is no section {unknown.pop()!r}: choose from {[*self._sections]}"
            )
        for name in filter(self._sections.__contains__, names):
            section = self._sections[name]
            heading = "<h3>Warnings</h3>" if name == "warnings" else ""
            html = heading + report.as_html(section)
            show_text(html, report.as_text(section), on_console=name in ON_CONSOLE)
            if section.png:
                show_png(section.png, section.title)

    def explore(self) -> Any:
        """Put the tolerance on a slider. A model that takes no batches is emulated for it.

        Returns:
            What `bvmlib.explore` does. In `bvm-workbook run` nobody could move it, so None.

        Examples:
            >>> study.explore().tolerance
            0.2
        """
        analysis, fit = self._analysis, self.fit
        free = len(fit.samples.columns[fit.samples.nunique() > 1])
        if by_command() or not free:
            return None
        options: dict[str, Any] = {"seed": fit.seed}
        if not (fit.diagnostics["vectorised"] or analysis.random):
            budget = min(
                analysis.options["max_evaluations"] or math.inf, SLIDER_RUNS * max(free, 2)
            )
            options |= {"sampler": "emulator", "max_evaluations": budget}
        rule = analysis.required(fit.data) if analysis.given else None
        rule = rule if analysis.working is None else fit.agreement
        return explore(analysis.model, fit.data, fit.priors, rule, **options)

    def finish(self, run: NotebookRun) -> None:
        """Save the report and the results, and finish the run.

        Args:
            run: The notebook's `Run`, which decides the folder.

        Raises:
            NoAgreementError: After saving, if nothing agrees at the given tolerance.

        Examples:
            >>> study.finish(paper.Run("my_notebook", seed=0))
            Saved in runs/.
        """
        sections, failure = self._sections, self._analysis.failure
        files = {"report.html": report.page(self._title, list(sections.values()))}
        files |= {
            f"{name}.csv": report.as_csv(sections[name].table)
            for name in ("parameters", "predictions")
        }
        files |= {"envelopes.png": sections["fit"].png, "posterior.png": sections["posterior"].png}
        for name, content in files.items():
            if content:
                run.file(name, partial(Path.write_bytes, data=content))
        if not failure:
            run.file("fit.nc", self._partial.save)
            run.file("fit_all_points.nc", self.fit.save)
        run.finish()
        if failure:
            raise NoAgreementError(
                "The tolerance is not met. report.html says what can be claimed instead.",
                tolerance=failure.tolerance,
                parameters=failure.parameters,
                blocking=failure.blocking,
                budget_spent=failure.budget_spent,
            )

    def _record(self, model_file: str) -> Section:
        fit = self.fit
        items = [
            f"{fit.data!r}, from {layout_of(fit.data).file}. The model is from {model_file}.",
            f"Sampler: {fit.sampler}, with seed {fit.seed} and {fit.evaluations:,} model runs.",
            f"Evidence: ln Z = {plus_minus(fit.log_evidence, fit.log_evidence_error)}.",
            f"Made with bvm-workbook {version()}, by the method of Tohme, Vanslette and "
            "Youcef-Toumi, A Generalized Bayesian Approach to Model Calibration, arXiv:1911.11715.",
        ]
        return Section("How this was made", items=items)


@contextmanager
def _collected() -> Iterator[list[warnings.WarningMessage]]:
    """Gather warnings for the report. If there is to be none, issue them after all."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield caught
    except BaseException:
        for warning in caught:
            warnings.warn(warning.message, stacklevel=1)
        raise


def _inputs(predict_at: Any, data: Any) -> Any:
    """Where to predict, checked before any run is spent."""
    x = inputs.from_text("predict_at", predict_at, "[10, 25]")
    if x is None or not np.size(x):
        return None
    x = [x] if np.ndim(x) < data.x.ndim else x
    example = np.round(data.x[[0, -1]], 4).tolist()
    with inputs.advice(f"Give inputs like the data's own: -p predict_at '{example}'"):
        if not np.isfinite(layout_of(data).at(x).x).all():
            raise ValueError("predict_at has a missing value")
    return x


def _held(share: float, points: int) -> Array:
    """Which points are held out, evenly through the file."""
    if not 0 <= share < 1:
        raise ValueError(f"held_out is a share from 0 to below 1, not {share}: -p held_out 0.2")
    count, held = min(math.ceil(round(share * points, 9)), points - 1), np.zeros(points, dtype=bool)
    held[((np.arange(count) + 0.5) * points / max(count, 1)).astype(int)] = True
    return held
