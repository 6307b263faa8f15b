"""The flags for a run's settings, and for how to read an image."""

import argparse
from dataclasses import fields, replace
from typing import Any

from ..io.scan import AXES, Scan
from ..io.space.geometry import Geometry
from ..io.stored.parameters import load_parameters
from ..isf.components import COMPONENTS, METHODS
from ..isf.image.features import checked_spacing
from ..isf.settings import Settings
from . import inputs


def add_settings(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("settings").add_argument
    add(
        "--parameters",
        type=inputs.path,
        metavar="FILE",
        help="settings saved by the widget; flags override them",
    )
    add(
        "-n",
        "--n-segments",
        type=int,
        metavar="N",
        help="the number of supervoxels (1000)",
    )
    add("--method", choices=METHODS, help="a named set of the next four (grid-mean)")
    for component, table in COMPONENTS.items():
        listed = "; ".join(f"{name}: {choice.label}" for name, choice in table.items())
        add(f"--{component.replace('_', '-')}", metavar="NAME", help=listed)
    add(
        "--alpha",
        type=float,
        help="higher follows fainter edges (0.5 in 2D, 0.1 in 3D; tissue: 0.4 in 3D)",
    )
    add("--beta", type=float, help="lower makes edges less decisive (12; tissue: 2)")
    add(
        "--max-num-iter",
        "--iterations",
        type=int,
        metavar="N",
        help="the most iterations (10)",
    )
    add("--sigma", type=float, help="blur first, by this many of the finest voxels (0)")
    add(
        "--intensity-range",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="a window, as for CT",
    )
    switch = argparse.BooleanOptionalAction
    add(
        "--convert2lab",
        action=switch,
        help="treat 3 channels as sRGB (as the file says)",
    )
    add("--convergence-guard", action=switch, help="never let the total cost rise")


def settings_of(
    arguments: argparse.Namespace, default: Settings | None = None
) -> Settings:
    base = (
        load_parameters(arguments.parameters)
        if arguments.parameters
        else default or Settings()
    )
    given: dict[str, Any] = {
        field.name: value
        for field in fields(Settings)
        if (value := getattr(arguments, field.name)) is not None
    }
    if "method" in given:  # The guard is checked last, against all that is given.
        given.setdefault("convergence_guard", base.convergence_guard)
        base = replace(base, convergence_guard=False).with_method(given["method"])
    return replace(base, **given)


def add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("if the file is read wrongly").add_argument
    add(
        "--axes",
        type=str.upper,
        help="the axes, slowest first, such as TYX or CZYX; S is RGB",
    )
    add("--channel-axis", type=int, metavar="AXIS", help="the axis that holds channels")
    add(
        "--channel", type=int, metavar="N", help="use only this channel, counted from 0"
    )
    add(
        "--spacing",
        type=float,
        nargs="+",
        metavar="SIZE",
        help="the voxel size, as [z] y x",
    )


def as_told(scan: Scan, arguments: argparse.Namespace) -> Scan:
    """Correct a scan by the reading flags."""
    axes, ndim = arguments.axes, scan.data.ndim
    if arguments.channel_axis is not None:
        if not (-ndim <= arguments.channel_axis < ndim and 3 <= ndim <= 5):
            raise ValueError(
                f"--channel-axis {arguments.channel_axis} does not fit the shape "
                f"{scan.data.shape}."
            )
        at, others = arguments.channel_axis % ndim, "TZYX"[1 - ndim :]
        is_rgb = scan.stored_axes[at] == "S"
        axes = others[:at] + ("S" if is_rgb else "C") + others[at:]
    if axes and axes != scan.stored_axes:
        scan = _renamed(scan, axes)
    if arguments.spacing:
        geometry = scan.geometry
        stored = checked_spacing(arguments.spacing, geometry.ndim)
        spacing = tuple(stored[axis] for axis in geometry.order)
        scan = replace(scan, geometry=geometry.with_spacing(spacing, geometry.unit))
    if arguments.channel is not None:
        channels = scan.along("C" if "C" in scan.axes else "S")
        if not 0 <= arguments.channel < len(channels):
            raise ValueError(f"--channel must be from 0 to {len(channels) - 1}.")
        scan = channels[arguments.channel]
    return scan


def _renamed(scan: Scan, axes: str) -> Scan:
    if not {"X", "Y"} <= set(axes) <= set(AXES):
        raise ValueError(f"--axes takes Y, X and any of T, C, Z and S, not {axes}.")
    before, geometry = scan.stored_axes, scan.geometry
    data = scan.stored.transpose([scan.axes.index(axis) for axis in before])
    if [a if a in "ZYX" else "" for a in axes] != [
        a if a in "ZYX" else "" for a in before
    ]:
        known = dict(zip("XYZ", geometry.stored_spacing[::-1], strict=False))
        sides = {
            new: known.get(old, known["X"])
            for old, new in zip(before, axes, strict=False)
        }
        geometry = Geometry(
            tuple(sides.get(a, 1) for a in "ZYX" if a in axes), geometry.unit
        )
    kept = {key: getattr(scan, key) for key in ("name", "dicom_frames", "corrections")}
    if axes.find("C") == before.find("C"):
        kept["channel_names"] = scan.channel_names
    return Scan.from_stored(data, axes, geometry, **kept)
