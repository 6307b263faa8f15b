"""Divide images into supervoxels, with no display."""

import argparse
from dataclasses import asdict, replace
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..io import export
from ..io.atomic import check_targets, write_files
from ..io.formats import zarr_writer
from ..io.names import split_name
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
from . import batch, inputs, options

_NO_BLOCKS = (
    "Blocks take no --mask, --seeds, --all-iterations or --tables. Write .tif or "
    ".nii.gz."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_arguments(parser)
    add = parser.add_argument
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
    inputs.add_one_series(parser, "the mask", "--mask-series")
    options.add_settings(parser)
    options.add_reading(parser)
    batch.add_blocks(parser)


def run(arguments: argparse.Namespace) -> int:
    settings, mask = options.settings_of(arguments), None
    if arguments.size is not None and arguments.n_segments is not None:
        raise ValueError("Give either -n or --size, and not both.")
    if arguments.mask:
        number = arguments.mask_series
        mask = inputs.read_one(arguments.mask, number, "--mask-series", is_labels=True)
    needs_memory = any(
        (mask, arguments.seeds, arguments.all_iterations, arguments.tables)
    )
    write, masks = (
        partial(_segment, settings, mask, arguments),
        [arguments.mask] if mask else [],
    )
    why_no_blocks = _NO_BLOCKS if needs_memory else ""
    status = batch.Batch(arguments, "supervoxels", write, masks, why_no_blocks).run()
    inputs.tell(arguments.mask, *(mask.notes if mask else ()))
    return status


def _segment(
    settings: Settings, mask: Scan | None, arguments: argparse.Namespace, job: batch.Job
) -> batch.Written:
    scan, output = job.scan, job.output
    if batch.is_in_blocks(output):
        # dask and zarr are slow to import.
        from ..blocks.job import reading_to_resume, segment_scan

        adjust = partial(options.as_told, arguments=arguments)
        scan = reading_to_resume(output, job.path, job.part, adjust) or scan
        settings = _settings_for(scan, settings, arguments.size)
        with batch.block_options(scan, arguments) as more:
            count = segment_scan(scan, output, settings, **more)
        notes = zarr_writer.notes(scan.geometry)
        return batch.Written(output, f"{count} supervoxels", scan.notes, notes)
    tables = table_paths(output) if arguments.tables else []
    check_targets(tables, arguments.overwrite, job.sources)
    settings = _settings_for(scan, settings, arguments.size)
    export.check_fit(output, scan, settings.n_segments)
    if export.format_of(output) is export.DICOM_SEG:
        export.check_seg(output, scan, settings.n_segments, arguments.all_iterations)
    labels = _segment_in_memory(scan, settings, mask, arguments)
    files = export.plan(output, labels)
    if tables:
        files |= zip(tables, map(csv_writer, tables_of(scan, labels)), strict=True)
    kept = [*job.sources, *map(Path, scan.dicom_files)]
    write_files(files, overwrite=arguments.overwrite, inputs=kept)
    output, summary = next(iter(files)), f"{labels.data.max()} supervoxels"
    return batch.Written(
        output, summary, scan.notes, export.notes_on(output, labels), tables
    )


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
