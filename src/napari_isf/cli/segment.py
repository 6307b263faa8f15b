"""Divide images into supervoxels, with no display."""

import argparse
import sys
from collections import Counter
from dataclasses import asdict, replace
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..io import export
from ..io.atomic import check_targets, make_folder, write_files
from ..io.formats import zarr_writer
from ..io.names import distinct_stems, names_a_file, split_name, with_tag
from ..io.reading import contents
from ..io.scan import Scan
from ..io.tables.measurements import (
    Table,
    csv_writer,
    neighbour_table,
    stacked,
    supervoxel_table,
)
from ..io.tables.seeds import read_seeds
from ..isf.api import features_for, thread_pool
from ..isf.image.lattice import long_axes
from ..isf.iteration import Run
from ..isf.measure import measure_regions
from ..isf.settings import Settings, count_for_size
from . import inputs, options

_ZARR = ".zarr"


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
    add(
        "--all-iterations",
        action="store_true",
        help="write every iteration, not just the last",
    )
    add(
        "--tables",
        action="store_true",
        help="also write NAME_table.csv, with each supervoxel's measurements, and "
        "NAME_neighbours.csv",
    )
    add(
        "--mask",
        type=inputs.path,
        metavar="FILE",
        help="segment only where this is not 0",
    )
    add(
        "--seeds",
        type=inputs.path,
        metavar="FILE",
        help="one seed on each line, as [z] y x; or CSV from napari or Excel",
    )
    add(
        "--size",
        type=float,
        help="in place of -n: a supervoxel's side, in the file's unit",
    )
    add("--workers", type=int, metavar="N", help="the number of threads (all cores)")
    add("-q", "--quiet", action="store_true", help="show no progress bar")
    inputs.add_series(parser)
    inputs.add_one_series(parser, "the mask", "--mask-series")
    options.add_settings(parser)
    options.add_reading(parser)
    add = parser.add_argument_group("for an output that ends in .zarr").add_argument
    add("--block", type=int, metavar="SIDE", help="a block's side in voxels (128)")
    add("--scheduler", metavar="ADDRESS", help="run on this dask.distributed cluster")


def run(arguments: argparse.Namespace) -> int:
    settings, output = options.settings_of(arguments), inputs.path(arguments.output)
    arguments.inputs = inputs.expanded(arguments.inputs)
    if arguments.size is not None and arguments.n_segments is not None:
        raise ValueError("Give either -n or --size, and not both.")
    is_file = names_a_file(output) and not arguments.output.endswith(("/", "\\"))
    if is_file and len(arguments.inputs) > 1:
        raise ValueError(f"Several inputs need a folder as their output, not {output}.")
    mask, status = None, 0
    if arguments.mask:
        number = arguments.mask_series
        mask = inputs.read_one(arguments.mask, number, "--mask-series", is_labels=True)
    if is_file:
        _check_output(output, arguments)
        _segment_file(arguments.inputs[0], output, settings, mask, arguments)
    else:
        status = _segment_batch(output, settings, mask, arguments)
    inputs.tell(arguments.mask, *(mask.notes if mask else ()))
    return status


def _segment_batch(
    folder: Path, settings: Settings, mask: Scan | None, arguments: argparse.Namespace
) -> int:
    ending = "." + arguments.format.lstrip(".") if arguments.format else ""
    _check_output(folder / f"x{ending or '.tif'}", arguments)
    make_folder(folder)
    outcomes: Counter[str] = Counter()
    for path, name in distinct_stems(arguments.inputs).items():
        try:
            target = folder / f"{name}_supervoxels{ending}"
            outcomes[_segment_file(path, target, settings, mask, arguments, True)] += 1
        except (ValueError, MemoryError) as error:
            outcomes["failed"] += 1
            named = str(path) in str(error)
            print(f"napari-isf: {'' if named else f'{path}: '}{error}", file=sys.stderr)
    print(
        ", ".join(f"{outcomes[word]} {word}" for word in ("done", "skipped", "failed"))
    )
    return int(outcomes["failed"] > 0)


def _check_output(path: Path, arguments: argparse.Namespace) -> None:
    if path.suffix.lower() != _ZARR:
        export.format_of(path)
        if arguments.block is not None or arguments.scheduler:
            raise ValueError(
                "--block and --scheduler need an output that ends in .zarr."
            )
    elif any(
        (arguments.mask, arguments.seeds, arguments.all_iterations, arguments.tables)
    ):
        raise ValueError(
            "Blocks take no --mask, --seeds, --all-iterations or --tables. Write .tif "
            "or .nii.gz."
        )


def _segment_file(
    path: Path,
    target: Path,
    settings: Settings,
    mask: Scan | None,
    arguments: argparse.Namespace,
    batch: bool = False,
) -> str:
    parts = contents(path)
    images = {n: part for n, part in enumerate(parts, 1) if not part.is_labels}
    wanted = inputs.chosen(
        path, parts, arguments.series or list(images) or list(range(1, len(parts) + 1))
    )
    sources = [*arguments.inputs, *inputs.expanded(filter(None, [arguments.mask]))]
    outcome, said = "skipped", set[str]()
    for number, part in wanted.items():
        scan = options.as_told(part.load(), arguments)
        output = target
        if batch and not arguments.format:
            output = target.with_name(target.name + export.usual_ending(scan.geometry))
        if len(wanted) > 1:
            output = with_tag(output, str(number))
        in_blocks = output.suffix.lower() == _ZARR
        if batch and not arguments.overwrite and _is_done(output):
            print(f"{output} exists, so it is skipped.")
            continue
        tables = table_paths(output) if arguments.tables else []
        check_targets([output, *tables], arguments.overwrite or in_blocks, sources)
        if in_blocks:
            from ..blocks.job import reading_to_resume  # dask is slow to import.

            adjust = partial(options.as_told, arguments=arguments)
            scan = reading_to_resume(output, path, part, adjust) or scan
        own = _settings_for(scan, settings, arguments.size)
        if in_blocks:
            count = _segment_in_blocks(scan, output, own, arguments)
            notes = zarr_writer.notes(scan.geometry)
        else:
            export.check_fit(output, scan, own.n_segments)
            if export.format_of(output) is export.DICOM_SEG:
                export.check_seg(output, scan, own.n_segments, arguments.all_iterations)
            labels = _segment_in_memory(scan, own, mask, arguments)
            files = export.plan(output, labels)
            if tables:
                files |= zip(
                    tables, map(csv_writer, tables_of(scan, labels)), strict=True
                )
            kept = [*sources, *map(Path, scan.dicom_files)]
            write_files(files, overwrite=arguments.overwrite, inputs=kept)
            output = next(iter(files))
            count, notes = labels.data.max(), export.notes_on(output, labels)
        inputs.tell(path, *(note for note in scan.notes if note not in said))
        said.update(scan.notes)
        inputs.tell(output, *notes)
        print(f"Wrote {output}: {count} supervoxels.")
        if tables:
            print(f"Wrote {tables[0]} and {tables[1]}.")
        outcome = "done"
    return outcome


def _is_done(output: Path) -> bool:
    from ..blocks.store import is_finished

    return is_finished(output) or with_tag(output, "000").exists()


def _settings_for(scan: Scan, settings: Settings, size: float | None) -> Settings:
    if size is not None:
        count = count_for_size(size, scan.spatial_shape, scan.geometry.spacing)
        settings = replace(settings, n_segments=count)
    if settings.convert2lab is None or not {"C", "S"} & set(scan.axes):
        is_rgb = "S" in scan.axes and scan.data.shape[-1] in (3, 4)
        settings = replace(settings, convert2lab=is_rgb)
    return replace(
        settings, alpha=settings.alpha_for(len(long_axes(scan.spatial_shape)))
    )


def _segment_in_memory(
    scan: Scan, settings: Settings, mask: Scan | None, arguments: argparse.Namespace
) -> Scan:
    time_points = scan.along("T")
    if arguments.all_iterations and len(time_points) > 1:
        raise ValueError(
            "--all-iterations takes one time point. Leave it out for a series."
        )
    masks = [None] if mask is None else _masks_on(scan, mask)
    seeds = read_seeds(arguments.seeds, scan) if arguments.seeds else None
    workers = thread_pool(arguments.workers)
    frames: list[np.ndarray] = []
    for time_point, inside in zip(time_points, cycle(masks)):
        features = features_for(
            time_point.pixels(),
            settings,
            workers,
            spacing=scan.geometry.spacing,
            mask=inside,
            channel_axis=-1,
        )
        run = Run(features, settings, workers, seeds)
        with tqdm(
            desc=f"{scan.name} {len(frames) + 1}/{len(time_points)}"
            if "T" in scan.axes
            else scan.name,
            total=settings.passes,
            disable=arguments.quiet,
        ) as bar:
            for step in run.steps(dtype=None):
                if arguments.all_iterations:
                    frames.append(step.labels)
                bar.total = step.index + 1 if step.converged else bar.total
                bar.set_postfix_str(
                    "converged" if step.converged else f"{step.changed:.1%} changed",
                    False,
                )
                bar.update()
        if not arguments.all_iterations:
            frames.append(step.labels)
        inputs.tell(scan.name, run.note)
    stacked = "T" in scan.axes or arguments.all_iterations
    return Scan(
        np.stack(frames) if stacked else frames[0],
        "T" * stacked + "ZYX"[-scan.geometry.ndim :],
        scan.geometry,
        organs=(),
        made_by={"content": "supervoxels", "parameters": asdict(settings)},
        dicom_frames=scan.dicom_frames,
    )


def _masks_on(scan: Scan, mask: Scan) -> list[Any]:
    """Return a mask on the scan's grid for each time point, or one for all."""
    mask = mask.on_frames(scan.grid)
    is_timed = len(mask.along("T")) == len(scan.along("T"))
    masks = mask.along("T") if is_timed else [mask]
    found, notes = zip(*(one.on_grid(scan.grid) for one in masks), strict=True)
    inputs.tell("napari-isf", notes[0])
    return list(found)


def _segment_in_blocks(
    scan: Scan, output: Path, settings: Settings, arguments: argparse.Namespace
) -> int:
    from ..blocks.job import BLOCK, segment_scan  # dask and zarr are slow to import.

    with tqdm(desc=scan.name, unit="task", disable=arguments.quiet, delay=0.5) as bar:

        def progress(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        return segment_scan(
            scan,
            output,
            settings,
            block=BLOCK if arguments.block is None else arguments.block,
            scheduler=arguments.scheduler,
            workers=arguments.workers,
            overwrite=arguments.overwrite,
            progress=progress,
        )


def table_paths(output: Path) -> list[Path]:
    stem = split_name(output)[0]
    return [output.with_name(f"{stem}_{tag}.csv") for tag in ("table", "neighbours")]


def tables_of(scan: Scan, labels: Scan) -> list[Table]:
    """Tabulate supervoxels and neighbours, for each time point or iteration."""
    time_points, frames, geometry = scan.along("T"), labels.along("T"), scan.geometry
    key, first = ("time", 0) if len(time_points) > 1 else ("iteration", 1)
    regions, neighbours = dict[int, Table](), dict[int, Table]()
    for index, (frame, time_point) in enumerate(zip(frames, cycle(time_points)), first):
        found = measure_regions(
            time_point.pixels(), frame.data, slices=geometry.uneven_slices
        )
        regions[index] = supervoxel_table(
            found, frame.data, geometry, scan.spatial_shape, scan.names_of_channels
        )
        neighbours[index] = neighbour_table(found, frame.data, geometry)
    both = regions, neighbours
    return [stacked(one, key) if len(frames) > 1 else one[first] for one in both]
