"""Find the objects of images with a saved finder, and write labels and one table."""

import argparse
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..document.crop import Crop
from ..document.importing import from_labels
from ..document.organs import OBJECTS, Organ
from ..io import export
from ..io.names import readable, unused
from ..io.stored.classifier_file import spacing_for
from ..io.stored.finder_file import NamedFinder, load_finder
from ..io.tables.measurements import save_csv
from ..isf.api import thread_pool
from . import batch, inputs, options

_NO_BLOCKS = "Objects are not found in blocks. Choose another ending, such as .tif."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "finder",
        type=inputs.path,
        metavar="FINDER",
        help="a file that the widget or ObjectFinder.save wrote",
    )
    batch.add_arguments(parser)
    options.add_reading(parser)
    parser.set_defaults(block=None, scheduler=None)


def run(arguments: argparse.Namespace) -> int:
    finding = _Finding(load_finder(arguments.finder), arguments)
    further = [arguments.finder]
    status = batch.Batch(
        arguments, "objects", finding.write, further, _NO_BLOCKS, finding.measure_again
    ).run()
    finding.save_table()
    return status


@dataclass
class _Finding:
    """Writes each input's labels, and gathers the rows of the table."""

    named: NamedFinder
    arguments: argparse.Namespace
    tables: dict[Path, Any] = field(default_factory=dict)  # Data frames, by output.

    @property
    def row(self) -> Organ:
        return replace(Organ.numbered(1, self.named.name), layer=OBJECTS)

    def write(self, job: batch.Job) -> batch.Written:
        scan, finder, arguments = job.scan, self.named.finder, self.arguments
        export.check_fit(job.output, scan, 1)
        spacing = spacing_for(finder.imaging, scan.geometry)
        workers, frames, count = thread_pool(arguments.workers), [], 0
        for one in tqdm(scan.along("T"), scan.name, disable=arguments.quiet, delay=0.5):
            labels = finder.apply(one.pixels(), spacing, workers).astype(np.uint32)
            # A number that came again would pass for one object that has moved.
            frames.append(np.where(labels > 0, labels + np.uint32(count), labels))
            count += int(labels.max())
        labels = np.stack(frames) if "T" in scan.axes else frames[0]
        written = batch.write_labels(
            job, labels, [self.row], f"{count:,} objects", arguments.overwrite
        )
        self._measure(job, labels)
        return written

    def measure_again(self, job: batch.Job) -> None:
        """Tabulate the labels of an earlier run, so that the table lacks no image."""
        labels = inputs.read_one(job.output, None, "--series", is_labels=True)
        self._measure(job, inputs.on_grid(labels, job.scan))

    def save_table(self) -> None:
        import pandas as pd  # Slow to import, and no other command needs it.

        if not self.tables:
            return
        filled = [table for table in self.tables.values() if not table.empty]
        rows = pd.concat(filled or [pd.DataFrame(columns=["file", "labels", "label"])])
        folder, stem = next(iter(self.tables)).parent, "objects"
        if not self.arguments.overwrite:
            stem = unused(stem, {p.stem.casefold() for p in folder.glob("*.csv")}, "-")
        cells = rows.astype(object).where(rows.notna(), "")
        save_csv(path := folder / f"{stem}.csv", cells.to_dict("list"))
        print(f"Wrote {path}: {len(rows):,} objects.")

    def _measure(self, job: batch.Job, labels: np.ndarray) -> None:
        from ..io.tables.objects import ObjectTable  # It imports pandas.

        scan = job.scan
        space = tuple(range(labels.ndim))[-scan.geometry.ndim :]
        frames, readers = Crop.time_points(labels.shape, space), scan.along("T")
        table = ObjectTable(
            self.row.layer,
            frames,
            [one.pixels for one in readers],
            scan.geometry,
            scan.names_of_channels,
        ).of(from_labels(labels, [self.row]))
        table = table.drop(columns="organ", errors="ignore")
        table.insert(0, "file", readable(str(job.path)))
        table.insert(1, "labels", readable(job.output.name))
        self.tables[job.output] = table
