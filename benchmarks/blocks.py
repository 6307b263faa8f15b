"""Blocks beside one piece: quality on the brain, and time and memory up to 1024³."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import dask.array as da
import datasets
import numpy as np
import psutil
import zarr
from report import data_folder, publish, timed

from napari_isf import segment, segment_blocks
from napari_isf.evaluation import majority_dice

MEMORY_CAP = 3e9
SIZE = 12
_PEAK_POLL = 0.02


def generate(path: Path, side: int) -> None:
    """Noisy cells with sharp walls, alike at every size."""

    def fill(block_info: dict) -> np.ndarray:
        place = block_info[None]["array-location"]
        z, y, x = np.ogrid[tuple(slice(*span) for span in place)]
        cells = (
            np.sin(z / 9 + np.sin(y / 31))
            + np.sin(y / 11 + np.sin(x / 23))
            + np.sin(x / 13 + np.sin(z / 17))
        )
        noise = np.random.default_rng(np.ravel(place)).normal(0, 5, cells.shape)
        return (70 + 50 * np.digitize(cells, (-0.8, 0.8)) + noise).astype(np.uint8)

    volume = da.map_blocks(
        fill,
        chunks=((128,) * (side // 128),) * 3,
        dtype=np.uint8,
        meta=np.empty((0, 0, 0), np.uint8),
    )
    volume.store(
        zarr.create_array(path, shape=volume.shape, chunks=(128,) * 3, dtype=np.uint8),
        lock=False,
    )


def run_under_cap(source: Path) -> tuple[float, int]:
    """The command's time and peak memory. It is killed if it passes the cap."""
    command = [
        sys.executable,
        "-m",
        "napari_isf",
        "segment",
        source,
        source.with_suffix(".out.zarr"),
        "--size",
        SIZE,
        "-q",
    ]
    start, peak = time.perf_counter(), 0
    with psutil.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            if peak > MEMORY_CAP:
                process.kill()
            time.sleep(_PEAK_POLL)
    if process.returncode:
        sys.exit(f"The job failed, with a peak of {peak / 1e9:.1f} GB.")
    return time.perf_counter() - start, peak


if __name__ == "__main__":
    brain = datasets.brain(data_folder(__doc__))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        blocks = segment_blocks(brain.image, folder / "brain.zarr", 5000, block=64)
        both = blocks.compute(), segment(brain.image, 5000)
        dice = [majority_dice(labels, brain.truths[0]) for labels in both]
        rows = [
            (
                "The brain in blocks of 64: Dice",
                "{:.3f}, against {:.3f} in one piece".format(*dice),
            )
        ]
        for side in (512, 1024):
            generate(folder / f"{side}.zarr", side)
            piece = zarr.open_array(folder / f"{side}.zarr", mode="r")[:384, :384, :384]
            before = timed(segment, piece, piece.size // SIZE**3)[0]
            seconds, peak = run_under_cap(folder / f"{side}.zarr")
            in_memory = (
                (before + timed(segment, piece, piece.size // SIZE**3)[0])
                / 2
                / piece.size
            )
            ratio = seconds / side**3 / in_memory
            cost = f"{seconds:.0f} s, or {ratio:.1f}× the time a voxel in memory"
            rows.append((f"{side}³", f"{cost}; {peak / 1e9:.1f} GB at most"))
        publish("blocks", ("Work", "Measured"), rows)
