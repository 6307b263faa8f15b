"""Triangle meshes: binary STL and Wavefront OBJ."""

from pathlib import Path

import numpy as np

from ..atomic import write_files
from ..errors import FileError
from ..space.geometry import Geometry
from ..space.units import unit_name

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("unused", "<u2")])


def save_mesh(
    path: Path,
    vertices: np.ndarray,
    triangles: np.ndarray,
    geometry: Geometry,
    shape: tuple[int, ...],
) -> None:
    """Save a surface given in shown voxel indices, in physical coordinates."""
    if slices := geometry.uneven_slices:
        vertices = slices.true_indices(vertices)
    affine = geometry.shown_affine(shape)
    points = vertices @ affine[:3, :3].T + affine[:3, 3]
    if np.linalg.det(affine) < 0:
        triangles = triangles[:, ::-1]
    # 3D Slicer reads the SPACE tag, and would assume LPS without it.
    space = "RAS" if geometry.in_patient else "LPS"
    title = f"napari-isf SPACE={space} UNIT={unit_name(geometry.unit)}"
    if geometry.unit not in (None, "Å", "inch"):
        title += f" ({geometry.unit.replace('µ', 'u')})"
    write = {".stl": _write_stl, ".obj": _write_obj}.get(path.suffix.lower())
    if write is None:
        raise FileError(f"Cannot write {path}: end its name with .stl or .obj.")
    write_files({path: lambda draft: write(draft, title, points, triangles)})


def _write_stl(
    path: Path, title: str, points: np.ndarray, triangles: np.ndarray
) -> None:
    facets = np.zeros(len(triangles), _FACET)
    facets["corners"] = corners = points[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    facets["normal"] = normals / np.where(lengths, lengths, 1)
    count = len(facets).to_bytes(4, "little")
    path.write_bytes(title.encode().ljust(80) + count + facets.tobytes())


def _write_obj(
    path: Path, title: str, points: np.ndarray, triangles: np.ndarray
) -> None:
    with path.open("w", encoding="ascii") as file:
        np.savetxt(file, points, "v %.7g %.7g %.7g", header=title)
        np.savetxt(file, triangles + 1, "f %d %d %d")
