"""What the benchmarks' commands share: their help text, and how they save their results."""

import argparse
import json

from .reports.page import RESULTS


def argument_parser(module: str, description: str | None) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(
        prog=f"python -m benchmarks.{module}",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )


def save_results(name: str, results: object) -> None:
    (RESULTS / f"{name}.json").write_text(json.dumps(results, indent=1) + "\n", encoding="utf-8")
