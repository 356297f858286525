"""Each target, judged from the raw results."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..peers.methods import TITLES
from ..problems.cases import CASES
from .records import NO_TIME, Records, best_peers, is_rare, summarise


class Target(NamedTuple):
    subject: str
    target: str
    measured: str
    met: bool | None  # None when the results cannot decide


def number(value: float) -> str:
    """Two significant digits, or a whole number."""
    if not np.isfinite(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 9.95 else f"{value:#.2g}"


def speed_targets(peers: Records) -> Iterator[Target]:
    for name, make in CASES.items():
        case, ours = make(), summarise(peers, name, "bvmlib")
        if not ours.runs or not case.vectorised:
            continue
        needed = 20 if is_rare(name) else 5
        speed, error = f"{needed} × the fastest peer's speed", "a fifth of its error"
        best = best_peers(peers, name)
        runs = [run for run in peers.select(case=name) if run["method"] != "emcee"]
        caps = [run["cap"] for run in runs if run["status"] == "time-out"]
        # A peer left out for lack of time might have been the fastest.
        beaten = None if any(run.get("reason") == NO_TIME for run in runs) else True
        if ours.runs[0]["status"] == "not run":
            yield Target(case.title, speed, "bvmlib was not run", None)
        elif not ours.gets_answer:
            yield Target(case.title, speed, "bvmlib does not get the answer", False)
        elif best:
            fastest, title = best.fastest, TITLES[best.fastest.method]
            ratio = fastest.median("seconds") / ours.median("seconds")
            measured = f"{number(ratio)} × {title}'s"
            yield Target(case.title, speed, measured, beaten if ratio >= needed else False)
            if is_rare(name):
                ratio = ours.error / fastest.error
                yield Target(case.title, error, f"{number(ratio)} of {title}'s", ratio <= 0.2)
        else:
            # A time-out only bounds a peer's time from below, so it can meet a target but not miss.
            bound = min(caps, default=0) / ours.median("seconds")
            measured = "no peer gets the answer" + (f"; over {number(bound)} ×" if caps else "")
            yield Target(case.title, speed, measured, beaten if bound >= needed else None)
            yield Target(case.title, error, "no peer gets the answer", None)


def budget_targets(budget: Records, peers: Records) -> Iterator[Target]:
    target = "the most accurate peer's error, on a fifth of its calls"
    for name, make in CASES.items():
        if not is_rare(name) or not peers.select(case=name):
            continue
        ours, best = summarise(budget, name, "bvmlib"), best_peers(peers, name)
        if not best:
            yield Target(make().title, target, "no peer gets the answer", None)
        elif (
            not ours.runs
            or ours.runs[0]["max_evaluations"] > best.most_accurate.median("calls") / 5
        ):
            yield Target(make().title, target, "not run on that budget", None)
        else:
            peer, lost = best.most_accurate, len(ours.runs) - len(ours.finished)
            measured = f"{number(ours.error)} against {TITLES[peer.method]}'s {number(peer.error)}"
            measured += f"; no answer in {lost} of {len(ours.runs)} runs" if lost else ""
            yield Target(make().title, target, measured, not lost and ours.error <= peer.error)


def scaling_targets(scaling: Records) -> Iterator[Target]:
    for kind in ("certain", "noisy"):
        runs = scaling.select(case=kind)
        if not runs:
            continue
        subject = f"{runs[0]['points']:,} to {runs[-1]['points']:,} {kind} points"
        linear = "linear time: at most 15 × for 10 × the points"
        if any(run["status"] != "finished" for run in runs):
            yield Target(subject, linear, "a run did not finish", False)
            continue
        steps = [large["seconds"] / small["seconds"] for small, large in pairwise(runs)]
        measured = ", then ".join(f"{number(step)} ×" for step in steps)
        yield Target(subject, linear, measured, max(steps) <= 15)
        peak = max(run["megabytes"] for run in runs)
        yield Target(subject, "under 1 GB", f"{peak} MB", peak < 1000)
    for run in scaling.select(case="noisy", points=10_000):
        target, subject = "no underflow: ln Z within 4 stated errors", "10,000 noisy points"
        if run["status"] != "finished":
            yield Target(subject, target, run["status"], False)
            continue
        miss = abs(run["log_evidence"] - run["answer"]) / run["stated_error"]
        yield Target(subject, target, f"{number(miss)} errors off", miss <= 4)


def worker_targets(workers: Records) -> Iterator[Target]:
    if workers.runs:
        ratio = np.median([run["seconds"] / run["seconds_with_workers"] for run in workers.runs])
        same = all(run["identical"] for run in workers.runs)
        measured = f"{ratio:.2f} ×, {'identical' if same else 'different'} results"
        target = "1.7 × as fast with two workers, with identical results"
        yield Target("A 5 ms model", target, measured, bool(same and ratio >= 1.7))
