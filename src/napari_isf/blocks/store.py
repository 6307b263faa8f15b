"""The output folder of a job: unfinished and resumable, or finished and whole."""

import json
import shutil
from pathlib import Path
from typing import Any

from ..io.atomic import text_writer, write_files
from ..io.corrections import Corrections
from ..io.errors import FileError
from ..io.formats.ome_zarr import UNFINISHED, is_ours
from ..io.record import stamp

_VERSION = 3
_DESCRIPTION = "job.json"


class Store:
    """A job's output folder. One that it replaces stays until the new one is ready."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        self._target = self.path = path.resolve()
        self._overwrite = overwrite
        if not self.path.parent.is_dir():
            raise FileError(
                f"Cannot write {path}: its folder does not exist. Create it first."
            )
        if is_finished(self.path):
            if not is_ours(self.path):
                raise FileError(
                    f"{path} exists, and holds something other than our labels. Choose "
                    "another name."
                )
            if not overwrite:
                raise FileError(
                    f"{path} exists. Choose another name, or allow overwriting "
                    "(--overwrite)."
                )
            self.path = self._target.with_name(f"{self._target.name}.unfinished")
        self.scratch = self.path / UNFINISHED

    def holds(self, fields: dict[str, Any]) -> bool:
        """Return whether the unfinished job here has these fields."""
        job = self.job
        return job | json.loads(json.dumps(fields)) == job

    def begin(self, job: dict[str, Any], corrections: Corrections | None) -> None:
        """Keep earlier blocks only if the same job made them."""
        description = self.scratch / _DESCRIPTION
        if self.holds(job) and self.job["version"] <= _VERSION:
            return
        if description.exists() and not self._overwrite:
            raise FileError(
                f"{self.path} holds an unfinished job with another input, settings or "
                "version. Repeat that job to resume it, or start anew with --overwrite."
            )
        if self.path.exists():
            shutil.rmtree(self.path)
        self.scratch.mkdir(parents=True)
        job = stamp("napari-isf job", _VERSION) | job | {"corrections": corrections}
        write_files({description: text_writer(json.dumps(job, indent=1))})

    def finish(self) -> None:
        # One rename ends the job, however long the deleting then takes.
        shutil.rmtree(self.scratch.rename(self.path / ".spent"), ignore_errors=True)
        if self.path == self._target:
            return
        try:
            old = self._target.rename(self.path.with_suffix(".replaced"))
        except PermissionError:
            raise FileError(
                f"Cannot replace {self._target}, which another program may hold open. "
                f"It is unchanged, and the new labels are in {self.path.name} beside "
                "it. Close that program, and rename them."
            ) from None
        self.path.rename(self._target)
        shutil.rmtree(old, ignore_errors=True)

    @property
    def job(self) -> dict[str, Any]:
        """The description of the unfinished job here. It is empty if there is none."""
        description = self.scratch / _DESCRIPTION
        return json.loads(description.read_text()) if description.exists() else {}


def is_finished(path: Path) -> bool:
    if not path.is_dir():
        return path.exists()
    return any(path.iterdir()) and not (path / UNFINISHED).exists()
