"""Raw results on disk, and what several runs of one method on one case add up to."""

import json
import os
import platform
from collections.abc import Callable
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..problems.answers import answer

Run = dict[str, Any]
PACKAGES = ("numpy", "scipy", "dynesty", "ultranest", "nautilus-sampler", "pyabc", "emcee", "loky")

# A method "gets the answer" if at least half of its runs finish, with an RMS error in ln Z of at
# most this. It is generous: the more peers qualify, the harder the speed target.
GOOD_ENOUGH = 1.0

NO_TIME = "the benchmark's time was used up"


class Records:
    """The runs of one part of the benchmark, saved after each addition."""

    def __init__(self, folder: Path, part: str) -> None:
        self.path = folder / f"{part}.json"
        saved = json.loads(self.path.read_text(encoding="utf-8")) if self.path.exists() else {}
        self.runs: list[Run] = saved.get("runs", [])
        self.machine: str = saved.get("machine", "")

    def select(self, **values: Any) -> list[Run]:
        return [run for run in self.runs if all(run[k] == v for k, v in values.items())]

    def discard(self, unwanted: Callable[[Run], bool]) -> None:
        self.runs = [run for run in self.runs if not unwanted(run)]

    def add(self, run: Run) -> None:
        self.runs.append(run)
        self.machine = describe_machine()
        lines = ",\n".join(json.dumps(run) for run in self.runs)
        draft = self.path.with_suffix(".tmp")
        draft.write_text(f'{{"machine": {json.dumps(self.machine)}, "runs": [\n{lines}\n]}}\n')
        draft.replace(self.path)
        shown = (
            "case",
            "points",
            "method",
            "seed",
            "status",
            "seconds",
            "calls",
            "log_evidence",
            "reason",
        )
        print(self.path.stem, *(f"{key}={run[key]}" for key in shown if key in run), flush=True)


def describe_machine() -> str:
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        names = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = names[0].partition(":")[2].strip() if names else processor
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = []
    for package in PACKAGES:
        try:
            versions.append(f"{package} {metadata.version(package)}")
        except metadata.PackageNotFoundError:
            continue
    return (
        f"{processor}, {os.cpu_count()} logical cores, {memory:.0f} GiB, {platform.system()}; "
        f"Python {platform.python_version()}, {', '.join(versions)}"
    )


@dataclass
class Summary:
    """One method's runs on one case."""

    case: str
    method: str
    runs: list[Run]

    @property
    def finished(self) -> list[Run]:
        return [run for run in self.runs if run["status"] == "finished"]

    def median(self, key: str) -> float:
        """Over the finished runs. NaN if there are none."""
        values = [run[key] for run in self.finished if key in run]
        return float(np.median(values)) if values else np.nan

    @property
    def error(self) -> float:
        """The RMS error of ln Z over the finished runs. NaN if there are none."""
        values = np.array([run["log_evidence"] for run in self.finished if "log_evidence" in run])
        if not len(values):
            return np.nan
        return float(np.sqrt(np.mean((values - answer(self.case).log_evidence) ** 2)))

    @property
    def gets_answer(self) -> bool:
        # bvmlib is held to more than its peers: all of its runs must finish.
        needed = len(self.runs) / (1 if self.method == "bvmlib" else 2)
        return len(self.finished) >= needed and self.error <= GOOD_ENOUGH


def summarise(records: Records, case: str, method: str) -> Summary:
    return Summary(case, method, records.select(case=case, method=method))


class BestPeers(NamedTuple):
    fastest: Summary
    most_accurate: Summary


def best_peers(records: Records, case: str) -> BestPeers | None:
    """The fastest and the most accurate of the peers that get the answer, if any does."""
    methods = sorted({run["method"] for run in records.runs} - {"bvmlib"})
    peers = [peer for m in methods if (peer := summarise(records, case, m)).gets_answer]
    if not peers:
        return None
    return BestPeers(
        min(peers, key=lambda p: p.median("seconds")), min(peers, key=lambda p: p.error)
    )


def is_rare(case: str) -> bool:
    """Whether Z is below 1e-4."""
    return bool(answer(case).log_evidence < np.log(1e-4))
