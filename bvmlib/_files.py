"""Writing files so that a failure leaves the old ones as they were."""

import os
import shutil
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path

Writer = Callable[[Path], object]


def write_together(writers: Mapping[Path, Writer]) -> None:
    """Write every file under a temporary name, and only then move them all into place."""
    # The suffix is kept, since a writer may choose its format by it.
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}{path.suffix}") for path in writers}
    try:
        for path, write in writers.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write(drafts[path])
            with drafts[path].open("rb+") as file:
                os.fsync(file.fileno())  # or a power cut could leave an empty file in its place
        for path, draft in drafts.items():
            if path.is_file():
                shutil.copymode(path, draft)
            draft.replace(path)
    finally:
        for draft in drafts.values():
            if draft.exists():
                draft.unlink()
