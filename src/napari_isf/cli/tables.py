"""The tables that `segment --tables` writes beside an output."""

from itertools import cycle
from pathlib import Path

from ..io.names import split_name
from ..io.scan import Scan
from ..io.tables.measurements import Table, neighbour_table, stacked, supervoxel_table
from ..regions.measure import measure_regions


def table_paths(output: Path) -> list[Path]:
    stem = split_name(output)[0]
    return [output.with_name(f"{stem}_{tag}.csv") for tag in ("table", "neighbours")]


def tables_of(scan: Scan, labels: Scan) -> list[Table]:
    """Of several time points or iterations, a first column tells which."""
    moments, frames, geometry = scan.along("T"), labels.along("T"), scan.geometry
    key, first = ("time", 0) if len(moments) > 1 else ("iteration", 1)
    regions, neighbours = dict[int, Table](), dict[int, Table]()
    for index, (frame, moment) in enumerate(zip(frames, cycle(moments)), first):
        found = measure_regions(
            moment.pixels(), frame.data, slices=geometry.uneven_slices
        )
        regions[index] = supervoxel_table(
            found, frame.data, geometry, scan.spatial_shape, scan.names_of_channels
        )
        neighbours[index] = neighbour_table(found, frame.data, geometry)
    both = regions, neighbours
    return [stacked(one, key) if len(frames) > 1 else one[first] for one in both]
