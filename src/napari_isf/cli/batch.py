"""What the commands that write labels share: many inputs, their outputs, and blocks."""

import argparse
import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from ..document.organs import Organ
from ..io import export
from ..io.atomic import check_targets, make_folder, write_files
from ..io.names import distinct_stems, names_a_file, with_tag
from ..io.reading import contents
from ..io.scan import Part, Scan
from . import inputs, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "inputs",
        nargs="+",
        type=inputs.path,
        metavar="IN",
        help="image files, or folders of slices",
    )
    add(
        "output",
        metavar="OUT",
        help="a file, whose ending sets its format, or a folder",
    )
    add(
        "--format",
        metavar="ENDING",
        help="of the files in a folder (.nii.gz for scans, .png for turned "
        "photographs, else .tif)",
    )
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add("--workers", type=int, metavar="N", help="the number of threads (all cores)")
    add("-q", "--quiet", action="store_true", help="show no progress bar")
    inputs.add_series(parser)


def add_blocks(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for an output that ends in .zarr").add_argument
    add("--block", type=int, metavar="SIDE", help="a block's side in voxels (128)")
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")


class Job(NamedTuple):
    """One volume of one input."""

    path: Path
    part: Part
    scan: Scan
    output: Path
    sources: list[Path]  # All that the command reads, which it must not replace.


class Written(NamedTuple):
    output: Path
    summary: str
    input_notes: Sequence[str]
    output_notes: Sequence[str]
    beside: Sequence[Path] = ()


@dataclass
class Batch:
    """Calls `write` for each input volume. A folder goes on after a failure."""

    arguments: argparse.Namespace
    tag: str  # It ends the names of the outputs in a folder.
    write: Callable[[Job], Written]
    further_inputs: Sequence[Path] = ()
    why_no_blocks: str = ""
    on_skip: Callable[[Job], object] = bool

    def run(self) -> int:
        arguments = self.arguments
        output, paths = inputs.path(arguments.output), inputs.expanded(arguments.inputs)
        sources = [*paths, *inputs.expanded(self.further_inputs)]
        if not names_a_file(output) or arguments.output.endswith(("/", "\\")):
            return self._fill_folder(output, paths, sources)
        if len(paths) > 1:
            raise ValueError(
                f"Several inputs need a folder as their output, not {output}."
            )
        self._check_output(output)
        self._do_file(paths[0], output, sources, in_folder=False)
        return 0

    def _fill_folder(self, folder: Path, paths: list[Path], sources: list[Path]) -> int:
        ending = (
            "." + self.arguments.format.lstrip(".") if self.arguments.format else ""
        )
        self._check_output(folder / f"x{ending or '.tif'}")
        make_folder(folder)
        outcomes: Counter[str] = Counter()
        for path, name in distinct_stems(paths).items():
            try:
                target = folder / f"{name}_{self.tag}{ending}"
                outcomes[self._do_file(path, target, sources, in_folder=True)] += 1
            except (ValueError, MemoryError) as error:
                outcomes["failed"] += 1
                named = str(path) in str(error)
                print(
                    f"napari-isf: {'' if named else f'{path}: '}{error}",
                    file=sys.stderr,
                )
        print(", ".join(f"{outcomes[w]} {w}" for w in ("done", "skipped", "failed")))
        return int(outcomes["failed"] > 0)

    def _check_output(self, path: Path) -> None:
        if not is_in_blocks(path):
            export.format_of(path)
            if self.arguments.block is not None or self.arguments.scheduler:
                raise ValueError(
                    "--block and --scheduler need an output that ends in .zarr."
                )
        elif self.why_no_blocks:
            raise ValueError(self.why_no_blocks)

    def _do_file(
        self, path: Path, target: Path, sources: list[Path], in_folder: bool
    ) -> str:
        arguments, parts = self.arguments, contents(path)
        images = [n for n, part in enumerate(parts, 1) if not part.is_labels]
        numbers = arguments.series or images or list(range(1, len(parts) + 1))
        wanted = inputs.chosen(path, parts, numbers)
        outcome, said = "skipped", set[str]()
        for number, part in wanted.items():
            scan, output = options.as_told(part.load(), arguments), target
            if in_folder and not arguments.format:
                output = target.with_name(
                    target.name + export.usual_ending(scan.geometry)
                )
            if len(wanted) > 1:
                output = with_tag(output, str(number))
            if in_folder and not arguments.overwrite and _is_done(output):
                print(f"{output} exists, so it is skipped.")
                self.on_skip(Job(path, part, scan, output, sources))
                continue
            check_targets(
                [output], arguments.overwrite or is_in_blocks(output), sources
            )
            written = self.write(Job(path, part, scan, output, sources))
            inputs.tell(
                path, *(note for note in written.input_notes if note not in said)
            )
            said.update(written.input_notes)
            inputs.tell(written.output, *written.output_notes)
            print(f"Wrote {written.output}: {written.summary}.")
            if written.beside:
                print(f"Wrote {' and '.join(map(str, written.beside))}.")
            outcome = "done"
        return outcome


def write_labels(
    job: Job, data: np.ndarray, organs: Sequence[Organ], summary: str, overwrite: bool
) -> Written:
    """Write the organs or the objects that were found in a job's scan."""
    scan = job.scan
    labels = Scan(
        data,
        scan.labels_axes,
        scan.geometry,
        organs=tuple(organs),
        made_by={"content": "organs"},
        dicom_frames=scan.dicom_frames,
    )
    files = export.plan(job.output, labels)
    kept = [*job.sources, *map(Path, scan.dicom_files)]
    write_files(files, overwrite=overwrite, inputs=kept)
    output = next(iter(files))
    return Written(output, summary, scan.notes, export.notes_on(output, labels))


def is_in_blocks(output: Path) -> bool:
    return output.suffix.lower() == ".zarr"


@contextmanager
def block_options(
    scan: Scan, arguments: argparse.Namespace
) -> Iterator[dict[str, Any]]:
    """Yield the keyword arguments of a block job, with a progress bar."""
    with tqdm(desc=scan.name, unit="task", disable=arguments.quiet, delay=0.5) as bar:

        def progress(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        given = {
            n: getattr(arguments, n)
            for n in ("block", "scheduler", "workers", "overwrite")
        }
        yield {n: v for n, v in given.items() if v is not None} | {"progress": progress}


def _is_done(output: Path) -> bool:
    from ..blocks.store import is_finished

    return is_finished(output) or with_tag(output, "000").exists()
