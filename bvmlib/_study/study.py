"""`Study`: the template's whole analysis, section by section."""

import datetime
import math
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from bvmlib._checks import Array, as_seed
from bvmlib._errors import NoAgreementError
from bvmlib._files import Writer
from bvmlib._method.data.data import Data, layout_of
from bvmlib._tasks.calibration import Calibration, review_of
from bvmlib._text import plus_minus
from bvmlib._widget.explore import explore
from bvmlib._workbook.display import show_png, show_text
from bvmlib._workbook.folders import by_command, results_folder, version

from . import cautions, inputs, pictures, report, results, tables, verdict
from .analysis import DEFAULT_BUDGET, Analysis, takes_batches
from .claim import claim_for
from .quoted import quote
from .report import Section, Verdict
from .tolerance import choose_rule, read_tolerance

SLIDER_RUNS = 100  # for each parameter, of a model that takes no batches
SHOWN_TOGETHER = {"answer": ["answer", "values", "errors"], "warnings": ["warnings", "notes"]}
WITH_HEADING = "values", "errors", "warnings", "notes"  # the notebook has one for each other
ON_CONSOLE = "answer", "findings", "warnings"
NO_FINDINGS = "None. The checks looked at the residuals, the priors and the tolerance."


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
        tolerance: The requirement, in the units of y, or as in "5%" or "5% or 0.1", which means
            whichever is larger. A list has one for each output. None if there is none.
        rule: "within", "mostly", "mean" or "rms".
        noise: "unknown" to estimate the data's noise as well.
        predict_at: Inputs to predict at. By default, the data's own.
        held_out: The share of the points that a second calibration is tested on.
        seed, sampler, max_evaluations: As for `calibrate`. The budget is for each task. The
            template's default, 5,000, is lifted for a model that takes batches.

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
        with cautions.collected() as caught:
            read_options = inputs.from_text("read_options", read_options or {}, '{"sigma": "sd"}')
            data_path = inputs.find_file("data_file", data_file)
            model_path = inputs.find_file("model_file", model_file)
            data = inputs.load_data(data_path, x_column, y_column, read_options, noise)
            from_reader = [str(warning.message) for warning in caught]
            units = inputs.units_of(inputs.output_columns(y_column, data), from_reader)
            x_units = inputs.units_of(layout_of(data).x_labels, from_reader)
            model = inputs.load_model(model_path, model_name)
            priors = inputs.load_priors(priors, model)
            named_rule, given = choose_rule(rule), read_tolerance(tolerance, data)
            x, held = _inputs(predict_at, data), _held(held_out, len(data))
            if sampler not in ("smc", "emulator"):
                raise ValueError("Choose -p sampler smc, or for a slow model -p sampler emulator")
            by_default = max_evaluations == DEFAULT_BUDGET and sampler == "smc"
            if by_default and takes_batches(model, data, priors):  # so it is a formula, and fast
                max_evaluations = None
            # Cross-validation takes twice the budget. After the emulator its default is less.
            for_claim = 2 * max_evaluations if max_evaluations and sampler == "smc" else None
            options = {
                "seed": as_seed(seed),
                "sampler": sampler,
                "max_evaluations": max_evaluations,
            }

            analysis = Analysis(model, data, units, priors, named_rule, given, options)
            self._analysis, self.fit = analysis, analysis.fit
            claim, review = claim_for(analysis, for_claim), review_of(self.fit)
            found, fitted = review.findings, review.least_squares
            quoted = quote(analysis, {name: value for name, (value, _) in fitted.items()})
            overfit = any(finding.kind == "overfit" for finding in found)
            answer = verdict.answer(analysis, quoted, claim, overfit)
            detail = {
                "fit": pictures.envelopes(analysis, quoted, x_units),
                "parameters": tables.parameters(analysis, fitted),
                "predictions": tables.predictions(analysis, quoted, x, claim),
                "next": tables.next_measurement(analysis),
                "posterior": pictures.posterior(analysis),
            }
        self._partial: Calibration | None = self.fit
        if held.any() and not analysis.failure:
            detail["held out"] = self._hold_out(held)

        def listing(title: str, messages: list[str], *lines: str) -> Section:
            return Section(title, lines, items=[inputs.as_typed(m, read_options) for m in messages])

        doubts, notes, from_sampler = cautions.sort(caught, self.fit, max_evaluations is not None)
        answer = answer._replace(opening=inputs.as_read(data, x_units + units, read_options))
        remarks = [] if found else [NO_FINDINGS]
        remarks += [f"Not checked, since {why}: {kinds}." for why, kinds in review.skipped.items()]
        self._title = f"Calibration of {model_name} on {data_path.name}"
        self._byline = f"The model is {model_name}, from {model_path.name}."
        sections = {
            "answer": verdict.with_cautions(answer, len(found), len(doubts)),
            "values": tables.values(analysis, quoted),
            "errors": tables.errors(analysis, quoted),
            "findings": listing("Findings", [finding.message for finding in found], *remarks),
            "warnings": listing("Warnings", doubts) if doubts else None,
            "notes": listing("Notes", notes) if notes else None,
            **detail,
            "record": self._record(from_sampler),
        }
        self._sections = {name: section for name, section in sections.items() if section}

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
        for name in names:
            for part in filter(self._sections.__contains__, SHOWN_TOGETHER.get(name, [name])):
                section = self._sections[part]
                heading = f"<h3>{section.title}</h3>" if part in WITH_HEADING else ""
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
            NoAgreementError: After saving, if the verdict is NOT MET.

        Examples:
            >>> study.finish(paper.Run("my_notebook", seed=0))
            Saved in runs/.
        """
        writers = self._writers()
        for name, write in writers.items():
            run.file(name, write)
        if results.holds_study(folder := results_folder()):
            for name in set(results.FILES) - set(writers):
                (folder / name).unlink(missing_ok=True)
        run.finish()
        closest = self._analysis.closest
        if closest is not None and self._sections["answer"].verdict is Verdict.NOT_MET:
            failure = self._analysis.failure or NoAgreementError(
                "", parameters=closest.parameters, blocking=closest.blocking
            )
            failure.args = (f"{results.NOT_MET} report.html says what can be claimed instead.",)
            raise failure.with_traceback(None)

    def _writers(self) -> dict[str, Writer]:
        # Only the report has the date, so that a saved notebook is the same on any day.
        sections, byline = self._sections, f"{self._byline} Calibrated on {datetime.date.today()}."
        source = inputs.source_of(self._analysis.model)
        contents = {
            results.REPORT: report.page(self._title, byline, source, sections),
            "parameters.csv": report.as_csv(sections["parameters"].csv),
            "predictions.csv": report.as_csv(sections["predictions"].csv),
            "envelopes.png": sections["fit"].png,
            "posterior.png": sections["posterior"].png,
        }
        writers: dict[str, Writer] = {
            name: partial(Path.write_bytes, data=data) for name, data in contents.items() if data
        }
        if not self._analysis.failure:
            writers["fit_all_points.nc"] = self.fit.save
            if self._partial is not None:
                writers["fit.nc"] = self._partial.save
        return writers

    def _hold_out(self, held: Array) -> Section:
        """The answer does not rest on this second calibration, so its troubles stay with it."""
        analysis = self._analysis
        with cautions.collected() as caught:
            try:
                self._partial = analysis.calibrate(analysis.data[~held])
                lines = [verdict.held_out(analysis, self._partial, held)]
            except NoAgreementError:
                self._partial, lines = None, ["A second calibration found nothing that agrees."]
        lines += [f"Warning: {text}" for text in dict.fromkeys(str(w.message) for w in caught)]
        return Section("Held-out points", lines)

    def _record(self, from_sampler: list[str]) -> Section:
        fit = self.fit
        items = [
            f"{fit.data!r}, from {self._analysis.layout.file}. {self._byline}",
            f"Sampler: {fit.sampler}, with seed {fit.seed} and {fit.evaluations:,} model runs.",
            *(f"In the sampler's own words: {text}" for text in from_sampler),
            f"Evidence: ln Z = {plus_minus(fit.log_evidence, fit.log_evidence_error)}.",
            f"{results.SIGNATURE} {version()}, by the method of Tohme, Vanslette and "
            "Youcef-Toumi, A Generalized Bayesian Approach to Model Calibration, arXiv:1911.11715.",
        ]
        return Section("How this was made", items=items)


def _inputs(predict_at: Any, data: Data) -> Any:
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
