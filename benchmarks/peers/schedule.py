"""Which runs are made, and in what order, so that the comparison ends on time."""

import time
from collections.abc import Sequence

from ..problems.cases import CASES
from ..reports.records import NO_TIME, Records, Summary, best_peers, is_rare, summarise
from .runner import Runner

CAP = 45.0  # seconds
LONGER_CAPS = {"box-20": 100.0}
MOST_SEEDS = {"bvmlib": 30, "emcee": 3}  # and 10 for the others

# A peer that gives no answer to the easier case is not run on the harder.
EASIER = {"growth-0.0175": "growth-0.018", "box-20": "box-10"}


def compare(
    records: Records,
    cases: Sequence[str],
    methods: Sequence[str],
    deadline: float,
    cap_factor: float = 1.0,
) -> None:
    """Run each method once on each case, then spend the time left on further seeds."""
    records.discard(lambda run: run["case"] in cases and run["method"] in methods)
    caps = {case: cap_factor * LONGER_CAPS.get(case, CAP) for case in cases}
    pairs = [(case, method) for method in methods for case in cases]

    with Runner() as runner:
        for case, method in pairs:
            easier = summarise(records, EASIER.get(case, ""), method)
            if method not in ("bvmlib", "emcee") and easier.runs and not easier.gets_answer:
                reason = "no answer to the easier case"
            elif time.monotonic() + caps[case] > deadline:
                reason = NO_TIME
            else:
                records.add({"case": case} | runner.run(method, CASES[case], 0, caps[case]))
                continue
            records.add({"case": case, "method": method, "status": "not run", "reason": reason})

        while True:
            so_far = [summarise(records, *pair) for pair in pairs]
            candidates = [summary for summary in so_far if _may_go_on(summary, deadline)]
            if not candidates:
                return
            first = min(candidates, key=lambda summary: _cost(summary, records))
            outcome = runner.run(first.method, CASES[first.case], len(first.runs), caps[first.case])
            records.add({"case": first.case} | outcome)


def _may_go_on(summary: Summary, deadline: float) -> bool:
    """A time-out or a failure ends a method's seeds on a case."""
    return (
        len(summary.finished) == len(summary.runs) < MOST_SEEDS.get(summary.method, 10)
        and time.monotonic() + 1.2 * summary.median("seconds") < deadline
    )


def _cost(summary: Summary, records: Records) -> float:
    """Time is shared equally, but the runs that decide a target come first, up to three seeds."""
    seconds = (len(summary.runs) + 1) * (summary.median("seconds") + 0.1)
    deciding = {"bvmlib", *(peer.method for peer in best_peers(records, summary.case) or ())}
    return seconds / 10 if summary.method in deciding and len(summary.runs) < 3 else seconds


def run_on_budget(records: Records, peers: Records, cases: Sequence[str], deadline: float) -> None:
    """Give bvmlib a fifth of the model calls that the most accurate peer made."""
    records.discard(lambda run: run["case"] in cases)
    budgets = {
        case: int(best.most_accurate.median("calls") / 5)
        for case in cases
        if is_rare(case) and (best := best_peers(peers, case))
    }
    with Runner() as runner:
        while budgets and time.monotonic() < deadline:
            case = min(budgets, key=lambda c: sum(run["seconds"] for run in records.select(case=c)))
            seed = len(records.select(case=case))
            outcome = runner.run("bvmlib", CASES[case], seed, CAP, max_evaluations=budgets[case])
            records.add({"case": case} | outcome)
            if seed + 1 == MOST_SEEDS["bvmlib"] or outcome["status"] == "time-out":
                del budgets[case]
