"""Turns the raw results into the generated blocks of the benchmark pages."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..peers.methods import TITLES
from ..problems.answers import answer
from ..problems.cases import CASES
from . import targets as _targets
from .chart import draw
from .page import replace_block, table
from .records import Records, Run, Summary, best_peers, summarise
from .targets import number

VERDICTS = {True: "met", False: "**missed**", None: "undecided"}


def report(folder: Path, pages: Sequence[Path]) -> None:
    """Rewrite the blocks of `pages`. The plot goes beside the first page."""
    parts = [Records(folder, part) for part in ("peers", "budget", "scaling", "workers")]
    peers, budget, scaling, workers = parts
    targets = [
        *_targets.speed_targets(peers),
        *_targets.budget_targets(budget, peers),
        *_targets.scaling_targets(scaling),
        *_targets.worker_targets(workers),
    ]
    rows = [(*target[:3], VERDICTS[target.met]) for target in targets]
    verdicts = table(("Case", "Target", "Measured", "Verdict"), rows)
    machines = sorted({part.machine for part in parts if part.runs})
    replace_block("answers", _answers(), pages)
    if machines:
        replace_block("targets", verdicts, pages)
        replace_block("machine", "\n\n".join(f"Measured on: {m}." for m in machines), pages)
        missed = [
            f"- {t.subject}: {t.target}. Measured: {t.measured}." for t in targets if t.met is False
        ]
        replace_block("missed", "\n".join(missed) or "None.", pages)
        print(verdicts)
    if peers.runs:
        draw(peers, pages[0].parent / "images" / "benchmark.png")
        picture = "![Error in ln Z against time, for each case and method](images/benchmark.png)"
        replace_block("plot", picture, pages)
        replace_block("headline", _headline(peers), pages)
        replace_block("peers", _comparison(peers), pages)
        replace_block("emcee", _chains(peers), pages)
        wins = "\n".join(f"- {win}" for win in _wins(peers))
        replace_block("wins", wins or "No peer that gets the answer wins on any measure.", pages)
    for name, part, write in (
        ("budget", budget, lambda: _budget(budget, peers)),
        ("scaling", scaling, lambda: _scaling(scaling)),
        ("workers", workers, lambda: _workers(workers)),
    ):
        if part.runs:
            replace_block(name, write(), pages)


def _answers() -> str:
    rows = []
    for name, make in CASES.items():
        case, (value, error, method) = make(), answer(name)
        size = f"± {error:.1g}" if error > 1e-5 else "exact" if error == 0 else "under 1e-05"
        rows.append((f"`{name}`", case.title, len(case.normals), f"{value:.4f}", size, method))
    return table(("Name", "Case", "Parameters", "ln Z", "Its error", "Found by"), rows)


def _trouble(run: Run) -> str:
    if run["status"] == "time-out":
        return f"time-out at {run['cap']:g} s"
    reason = " ".join(run["reason"].split()).replace("|", "/").replace("`", "'")
    return f"failed: `{reason}`" if run["status"] == "failed" else f"not run: {reason}"


def _notes(summary: Summary) -> str:
    notes = [_trouble(run) for run in summary.runs if run["status"] != "finished"][:1]
    if np.isfinite(summary.error) and not summary.gets_answer:
        notes.append("does not get the answer")
    if warned := sum(run.get("warned", False) for run in summary.runs):
        notes.append(f"{warned} flagged as unreliable")
    return "; ".join(notes)


def _count(summary: Summary) -> str:
    done, tried = len(summary.finished), sum(run["status"] != "not run" for run in summary.runs)
    return f"{done}" if done == tried else f"{done} of {tried}"


def _outside(summary: Summary) -> str:
    shares = [1 - run["model_seconds"] / run["seconds"] for run in summary.finished]
    return f"{100 * np.median(shares):.1f} %" if shares else "–"


def _headline(peers: Records) -> str:
    """bvmlib beside the fastest peer that gets the answer."""

    def figures(summary: Summary) -> tuple[str, str]:
        return number(summary.median("seconds")), number(summary.error)

    rows = []
    for name, make in CASES.items():
        ours, best = summarise(peers, name, "bvmlib"), best_peers(peers, name)
        if ours.runs:
            theirs = (TITLES[best.fastest.method], *figures(best.fastest)) if best else ("–",) * 3
            rows.append((make().title, *figures(ours), *theirs))
    header = "Case, Seconds, Real error, Fastest peer that gets the answer, Its seconds, Its error"
    return table(header.split(", "), rows)


def _comparison(peers: Records) -> str:
    rows = []
    for name, make in CASES.items():
        title = f"**{make().title}**"
        for method in TITLES:
            if (s := summarise(peers, name, method)).runs:
                costs = [number(s.median(key)) for key in ("seconds", "calls", "megabytes")]
                errors = number(s.error), number(s.median("stated_error"))
                rows.append(
                    (title, TITLES[method], _count(s), *costs, *errors, _outside(s), _notes(s))
                )
                title = ""
    header = "Case, Method, Runs, Seconds, Model calls, Peak MB, Real error, Stated error"
    return table([*header.split(", "), "Outside the model", "Notes"], rows)


def _chains(peers: Records) -> str:
    rows = []
    for name, make in CASES.items():
        emcee, ours = (summarise(peers, name, method) for method in ("emcee", "bvmlib"))
        if emcee.finished:
            rates = (
                number(s.median("effective_draws") / s.median("seconds")) for s in (emcee, ours)
            )
            short = f"{sum(run['warned'] for run in emcee.finished)} of {len(emcee.finished)}"
            rows.append((make().title, f"{100 * emcee.median('agreeing'):.0f} %", short, *rates))
    header = "Case, Draws that agree, Chains too short, Effective draws a second, bvmlib's"
    return table(header.split(", "), rows)


def _wins(peers: Records) -> Iterator[str]:
    for name, make in CASES.items():
        ours = summarise(peers, name, "bvmlib")
        others = [summarise(peers, name, method) for method in TITLES if method != "bvmlib"]
        good = [peer for peer in others if peer.gets_answer]
        if not good or all(run["status"] == "not run" for run in ours.runs):
            continue
        if not ours.gets_answer:
            yield f"{make().title}: {TITLES[good[0].method]} gets the answer and bvmlib does not."
            continue
        wins = []
        for key, claim in (
            ("seconds", "is faster"),
            ("error", "is more accurate"),
            ("calls", "makes fewer model calls"),
            ("megabytes", "uses less memory"),
        ):
            mine, *theirs = (s.error if key == "error" else s.median(key) for s in (ours, *good))
            if min(theirs) < mine:
                winner = TITLES[good[int(np.argmin(theirs))].method]
                wins.append(f"{winner} {claim} ({number(min(theirs))} against {number(mine)})")
        if wins:
            yield f"{make().title}: {'; '.join(wins)}."


def _budget(budget: Records, peers: Records) -> str:
    rows = []
    for name, make in CASES.items():
        ours, best = summarise(budget, name, "bvmlib"), best_peers(peers, name)
        if ours.runs and best:
            peer = best.most_accurate
            theirs = TITLES[peer.method], _count(peer), number(peer.median("calls"))
            mine = _count(ours), number(ours.runs[0]["max_evaluations"]), number(ours.error)
            rows.append((make().title, *theirs, number(peer.error), *mine, _notes(ours)))
    header = "Case, Peer, Runs, Calls, Real error, bvmlib's runs, Budget, Real error, Notes"
    return table(header.split(", "), rows)


def _scaling(scaling: Records) -> str:
    rows = []
    for run in scaling.runs:
        if run["status"] == "finished":
            evidence = f"{run['log_evidence']:.2f} ± {run['stated_error']:.2f}"
            figures = number(run["seconds"]), number(run["calls"]), run["megabytes"], evidence
        else:
            figures = _trouble(run), "–", "–", "–"
        exact = f"{run['answer']:.2f}" if "answer" in run else "–"
        rows.append((run["case"], number(run["points"]), *figures, exact))
    header = "Data", "Points", "Seconds", "Model calls", "Peak MB", "ln Z", "By quadrature"
    return table(header, rows)


def _workers(workers: Records) -> str:
    rows = []
    for run in workers.runs:
        alone, shared = run["seconds"], run["seconds_with_workers"]
        figures = alone, shared, alone / shared, run["bare_speed_up"]
        rows.append((run["seed"], number(run["calls"]), *(f"{value:.2f}" for value in figures)))
    header = "Seed, Model calls, Seconds alone, With two workers, Speed-up, Bare speed-up"
    return table(header.split(", "), rows)
