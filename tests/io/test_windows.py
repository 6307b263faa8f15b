"""What Windows does otherwise, acted out here."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from phantoms import blobs

from napari_isf.cli import main
from napari_isf.document.organs import Organ
from napari_isf.io.errors import FileError
from napari_isf.io.export import export
from napari_isf.io.reading import read
from napari_isf.io.scan import Scan
from napari_isf.io.space.geometry import Geometry

IMAGE = blobs((30, 40)).astype(np.float32)


def contents(folder):
    return {p: p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.fixture
def hold(monkeypatch):
    """Windows neither replaces nor renames a file that another program holds open."""

    def held(name, times=1000):
        refusals = iter(range(times))
        for verb in ("replace", "rename"):

            def refusing(source, target, real=getattr(os, verb)):  # noqa: B008
                if (
                    name in (Path(source).name, Path(target).name)
                    and next(refusals, None) is not None
                ):
                    raise PermissionError(errno.EACCES, "Access is denied")
                return real(source, target)

            monkeypatch.setattr(os, verb, refusing)

    return held


def save(path, *names):
    organs = tuple(Organ.numbered(value, name) for value, name in enumerate(names, 1))
    labels = np.arange(12).reshape(3, 4) % (len(names) + 1)
    scan = Scan(labels, "YX", Geometry((1, 1)), organs=organs)
    return export(path, scan, overwrite=True, per_organ=True)


@pytest.mark.parametrize("number", range(4))
def test_a_failed_export_leaves_every_earlier_file(tmp_path, hold, number):
    files, before = save(tmp_path / "a.tif", "liver", "spleen"), contents(tmp_path)
    hold(files[number].name)
    with pytest.raises(FileError, match=r"unchanged.*holds it open"):
        save(tmp_path / "a.tif", "liver", "spleen", "kidney")
    assert contents(tmp_path) == before


def test_a_file_that_is_held_for_a_moment_is_written(tmp_path, hold):
    hold("a_1_liver.tif", times=2)
    assert set(save(tmp_path / "a.tif", "liver")) == set(contents(tmp_path))


@pytest.mark.parametrize(
    ("output", "held"), [("b.tif", "b_table.csv"), ("b.zarr", "b.zarr")]
)
def test_a_failed_command_leaves_every_earlier_file(
    tmp_path, hold, capsys, output, held
):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE)
    command = ["segment", str(tmp_path / "a.tif"), str(tmp_path / output), "-q"]
    command += ["--overwrite", *["--tables"] * ("tif" in output)]
    assert main([*command, "-n", "4"]) == 0
    before = contents(tmp_path)
    hold(held)
    assert main([*command, "-n", "9"]) == 1
    assert "open" in capsys.readouterr().err
    assert contents(tmp_path).items() >= before.items()


def test_patterns_that_the_shell_did_not_expand(tmp_path, monkeypatch, capsys):
    (folder := tmp_path / "scans [old]").mkdir()
    for name in ("a.tif", "b.tif", "c.tiff"):
        tifffile.imwrite(folder / name, IMAGE)
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    assert main(["segment", "~/scans [old]/*.tif", "~/results", "-n", "4", "-q"]) == 0
    names = sorted(path.name for path in (tmp_path / "results").iterdir())
    assert names == ["a_supervoxels.tif", "b_supervoxels.tif"]
    assert main(["evaluate", "~/results/a*", "~/results/b*"]) == 0
    assert main(["evaluate", "~/results/a*", "~/results/*"]) == 1
    assert main(["segment", "~/*.nii", "~/results"]) == 1
    errors = capsys.readouterr().err
    assert "matches 2 files" in errors
    assert "No file matches" in errors


@pytest.mark.parametrize("names", ["all.raw", "LIST\nz0.raw\nz1.raw", "z%d.raw 0 1 1"])
def test_a_header_from_notepad_needs_no_links(tmp_path, monkeypatch, names):
    voxels = np.arange(60, dtype=np.uint16).reshape(2, 5, 6)
    (folder := tmp_path / ("my " + "very " * 20 + "own scans")).mkdir()
    for name, part in zip(("all", "z0", "z1"), (voxels, *voxels), strict=True):
        (folder / f"{name}.raw").write_bytes(part.tobytes())
    header = "NDims = 3\nDimSize = 6 5 2\nElementType = MET_USHORT\nElementDataFile = "
    (folder / "a.mhd").write_text(f"{header}{names}\n", "utf-8-sig", newline="\r\n")
    monkeypatch.delattr(os, "symlink")
    np.testing.assert_array_equal(read(folder / "a.mhd")[0].stored, voxels)
