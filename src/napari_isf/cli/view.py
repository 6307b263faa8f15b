"""Open napari with the widget. Also: segment, classify, study, evaluate, sky."""

import argparse
import os
import sys
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

import numpy as np
import platformdirs
from PIL import Image

from .._utils.compiling import folder_until_exit
from ..evaluation._measures import boundaries
from ..io.atomic import write_files
from ..io.errors import optional
from ..io.export import export, usual_ending
from ..io.reading import FEW_VOLUMES, contents
from ..io.scan import Part, Scan
from ..io.stored.work_file import ENDING, load_work
from ..isf.api import segment
from ..isf.settings import Settings, usual_count
from ..samples import SAMPLES
from . import inputs

_DEMO = Path("napari-isf-demo")
_PREVIEW_HEIGHT = 700


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "images",
        nargs="*",
        type=inputs.path,
        metavar="IMAGE",
        help=f"files, folders, or saved work ({ENDING})",
    )
    add("--sample", choices=SAMPLES, help="what to open when there is no IMAGE (brain)")
    inputs.add_series(parser)
    add("--version", action="version", version=version("napari-isf"))


def run(arguments: argparse.Namespace) -> int:
    paths = inputs.expanded(arguments.images)
    works = [path for path in paths if path.suffix.lower() == ENDING]
    for path in works:
        load_work(path)
    scans: list[tuple[Scan, Path | None]] = []
    choices: dict[Path, list[Part]] = {}
    for path in (path for path in paths if path not in works):
        parts = contents(path)
        if arguments.series:
            parts = list(inputs.chosen(path, parts, arguments.series).values())
        elif len(parts) > FEW_VOLUMES:
            choices[path] = parts
            continue
        scans += [(part.load(), path) for part in parts]
    if not _has_display():
        if arguments.images:
            raise ValueError("There is no display. Use: napari-isf segment IN OUT -n N")
        _demonstrate(SAMPLES[arguments.sample or "brain"]())
        return 0
    try:
        import qtpy  # noqa: F401
    except ImportError:
        optional("PyQt6", "all", "The window")
    _find_room_for_napari()
    from ..plugin.launch import launch

    if arguments.sample or not arguments.images:
        try:
            scans.append((SAMPLES[arguments.sample or "brain"](), None))
        except ValueError:
            if arguments.sample:
                raise
    launch(scans, works, choices)
    return 0


def _find_room_for_napari() -> None:
    """Give napari temporary folders if it cannot write its icons and settings."""
    for variable, folder in (
        ("XDG_CACHE_HOME", platformdirs.user_cache_path()),
        ("XDG_CONFIG_HOME", platformdirs.user_config_path()),
    ):
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        is_usable = nearest.is_dir() and os.access(nearest, os.W_OK)
        if not is_usable and (other := folder_until_exit()):
            os.environ[variable] = other


def _has_display() -> bool:
    if sys.platform in ("darwin", "win32"):
        return True
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _demonstrate(scan: Scan) -> None:
    print(f"There is no display, so the sample ({scan.name}) is segmented here.")
    print("The first run compiles, which takes a few seconds.", flush=True)
    settings = Settings(usual_count(scan.spatial_shape))
    pixels = scan.pixels()
    labels = segment(
        pixels, spacing=scan.geometry.spacing, channel_axis=-1, **asdict(settings)
    )
    made_by = {"content": "supervoxels", "parameters": asdict(settings)}
    result = Scan(
        labels, scan.axes.rstrip("S"), scan.geometry, organs=(), made_by=made_by
    )
    try:
        _DEMO.mkdir(exist_ok=True)
    except OSError as error:
        raise ValueError(
            f"Cannot make {_DEMO}: {error.strerror}. Run it in another folder."
        ) from None
    path = _DEMO.resolve() / f"supervoxels{usual_ending(scan.geometry)}"
    picture = _DEMO.resolve() / "preview.png"
    export(path, result, overwrite=True)
    write_files({picture: _preview(pixels, labels).save})
    print(f"Labels:  {path} ({labels.max()} supervoxels)\nPreview: {picture}")


def _preview(pixels: np.ndarray, labels: np.ndarray) -> Image.Image:
    """The middle slice, enlarged so that the outlines are thin."""
    if labels.ndim == 3:
        pixels, labels = pixels[len(labels) // 2], labels[len(labels) // 2]
    zoom = max(1, _PREVIEW_HEIGHT // len(labels))
    pixels, labels = (a.repeat(zoom, 0).repeat(zoom, 1) for a in (pixels, labels))
    shades = np.interp(pixels, (pixels.min(), pixels.max()), (0, 255)).astype(np.uint8)
    picture = np.broadcast_to(shades, (*labels.shape, 3)).copy()
    picture[boundaries(labels)] = (0, 220, 255)
    return Image.fromarray(picture)
