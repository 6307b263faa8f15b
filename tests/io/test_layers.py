"""Label layers in files. slicerio, pynrrd, ome-zarr and nibabel are second readers."""

import json
from dataclasses import replace

import nibabel
import nrrd
import numpy as np
import pytest
import roifile
import shapely
import slicerio
from hypothesis import given
from hypothesis import strategies as st
from ome_zarr.io import parse_url
from ome_zarr.reader import Reader
from phantoms import ball, blobs
from skimage.measure import grid_points_in_poly

from napari_isf.cli import main
from napari_isf.document.organs import OBJECTS, Organ
from napari_isf.io.errors import FileError
from napari_isf.io.export import export, notes_on
from napari_isf.io.masks.layers import stacked_layers
from napari_isf.io.reading import contents, read
from napari_isf.io.scan import Scan
from napari_isf.io.space.geometry import Geometry

LIVER, SPLEEN = Organ(1, "Lëber", "#102030"), Organ(5, "spleen", "#ff8000")
TUMOUR = Organ(2, "tumour", "#00ff00", layer=1, locked=True)
NUCLEI = Organ(3, "nuclei", "#0000ff", layer=OBJECTS)
ENDINGS = [".nii.gz", ".tif", ".ome.tif", ".nrrd", ".seg.nrrd", ".ome.zarr"]


def layers(shape=(5, 12, 14), highest=4_000_000_000, axes=None):
    rng, axes = np.random.default_rng(0), axes or "ZYX"[-len(shape) :]
    geometry = Geometry((2.5, 0.5, 0.25)[-len(axes.strip("T")) :], "mm")
    values = {
        (LIVER, SPLEEN): [0, 1, 5],
        (TUMOUR,): [0, 2],
        (NUCLEI,): [0, 1, 2, highest],
    }
    return [
        Scan(
            rng.choice(own, shape),
            axes,
            geometry,
            organs=organs,
            made_by={"content": "organs"},
        )
        for organs, own in values.items()
    ]


def assert_same(found, wanted):
    assert [layer.organs for layer in found] == [layer.organs for layer in wanted]
    for one, other in zip(found, wanted, strict=True):
        np.testing.assert_array_equal(np.asarray(one.data), other.data)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("shape", [(5, 12, 14), (12, 14)])
@pytest.mark.parametrize("chosen", [(0, 1, 2), (0, 1), (0, 2), (2,)])
def test_each_file_of_an_export_opens_all_its_layers(tmp_path, ending, shape, chosen):
    wanted = [layers(shape)[n] for n in chosen]
    files = export(tmp_path / f"a{ending}", stacked_layers(wanted))
    files = [file for file in files if file.name.endswith(ending)]
    assert len(files) == (1 if ending in ENDINGS[-2:] else len(wanted))
    for file in files:
        (scan,) = read(file)
        assert_same(scan.label_layers, wanted)
        assert scan.geometry.spacing == pytest.approx(wanted[0].geometry.spacing)


@pytest.mark.parametrize("count", [3, 4])
def test_three_or_four_layers_of_bytes_are_not_taken_for_colours(tmp_path, count):
    first = layers()[1]
    wanted = [
        replace(
            first,
            data=np.roll(first.data, n) // 2 * (n + 1),
            organs=(Organ(n + 1, "a", "#010203", layer=n),),
        )
        for n in range(count)
    ]
    (path,) = export(tmp_path / "a.seg.nrrd", stacked_layers(wanted))
    assert_same(read(path)[0].label_layers, wanted)


@pytest.mark.parametrize("ending", [".nii.gz", ".ome.zarr", ".png"])
def test_layers_of_a_series_keep_their_time_points(tmp_path, ending):
    wanted = layers((2, 12, 14), 60_000, "TYX")
    files = export(tmp_path / f"a{ending}", stacked_layers(wanted))
    if ending == ".png":
        found = [scan.data for scan in read(tmp_path)]
        np.testing.assert_array_equal(found, [layer.data for layer in wanted])
        wanted = [layer.along("T")[0] for layer in wanted]
    assert_same(read(files[0])[0].label_layers, wanted)


def test_a_missing_or_older_file_of_a_set_is_named_and_not_mixed_in(tmp_path):
    path, scan = tmp_path / "a.nii.gz", stacked_layers(wanted := layers())
    assert "a file for each of the 3" in " ".join(notes_on(path, scan))
    export(path, scan)
    older = (tmp_path / "a_layer3.nii.gz").read_bytes()
    export(path, scan, overwrite=True)
    np.testing.assert_array_equal(
        nibabel.load(tmp_path / "a_layer2.nii.gz").get_fdata().T, wanted[1].data
    )
    (tmp_path / "a_layer3.nii.gz").write_bytes(older)
    (tmp_path / "a_layer2.nii.gz").unlink()
    (found,) = read(path)
    assert_same(found.label_layers, wanted[:1])
    assert "a_layer2.nii.gz, a_layer3.nii.gz" in " ".join(found.notes)


def test_one_mask_each_holds_the_whole_organ_and_the_objects_numbers(tmp_path):
    organs, tumour, nuclei = wanted = layers()
    export(tmp_path / "a.nii", stacked_layers(wanted), per_organ=True)
    found = {p.stem: nibabel.load(p).get_fdata().T for p in tmp_path.glob("*.nii")}
    masks = {"a_1_Lëber": organs.data == 1, "a_5_spleen": organs.data == 5}
    np.testing.assert_equal(
        found, masks | {"a_2_tumour": tumour.data == 2, "a_3_nuclei": nuclei.data}
    )


def segments_in(path):
    found = slicerio.read_segmentation(str(path))
    voxels = found["voxels"].reshape(-1, *found["voxels"].shape[-3:])
    return {
        s["name"]: (voxels[s["layer"]] == s["labelValue"]).T for s in found["segments"]
    }


def test_slicerio_finds_each_organ_and_object(tmp_path):
    organs, tumour, nuclei = wanted = layers()
    (path,) = export(tmp_path / "a.seg.nrrd", stacked_layers(wanted))
    masks = {
        "Lëber": organs.data == 1,
        "spleen": organs.data == 5,
        "tumour": tumour.data == 2,
    }
    masks |= {f"nuclei {n}": nuclei.data == n for n in (1, 2, 4_000_000_000)}
    np.testing.assert_equal(list(segments_in(path).values()), list(masks.values()))
    assert list(segments_in(path))[1:] == list(masks)[1:]


@given(st.integers(0, 999), st.integers(2, 5))
def test_slicerios_layers_open_on_the_fewest_and_go_back(tmp_path_factory, seed, count):
    folder, rng = tmp_path_factory.mktemp("nrrd"), np.random.default_rng(seed)
    masks = np.zeros((count, 4, 6, 20), np.uint8)
    for mask, start in zip(masks, rng.integers(0, 16, count), strict=True):
        mask[1:, 2:, start : start + 5] = 1
    segments = [
        {"id": f"s{n}", "name": f"s{n}", "labelValue": 1, "layer": n}
        for n in range(count)
    ]
    voxels = np.array([mask.T for mask in masks])
    slicerio.write_segmentation(
        str(path := folder / "a.seg.nrrd"),
        {"voxels": voxels, "ijkToLPS": np.eye(4), "segments": segments},
    )
    (scan,) = read(path)
    assert len(scan.label_layers) == masks.sum(axis=0).max()
    (again,) = export(folder / "b.seg.nrrd", scan)
    np.testing.assert_equal(
        segments_in(again), {f"s{n}": m > 0 for n, m in enumerate(masks)}
    )
    flat = contents(path, corrections=())[0].load()  # As older saved work read it.
    np.testing.assert_array_equal(
        flat.stored, (masks.T * np.arange(1, count + 1)).T.max(axis=0)
    )


def test_layers_that_another_program_has_changed_go_by_its_header(tmp_path):
    (path,) = export(tmp_path / "a.seg.nrrd", stacked_layers(wanted := layers()[:2]))
    voxels, header = nrrd.read(str(path))
    voxels[1] //= 2
    header |= {"Segment0_Name": "liver", "Segment2_LabelValue": "1"}
    nrrd.write(str(path), voxels, header)
    found = {
        organ.name: layer.stored == organ.value
        for layer in read(path)[0].label_layers
        for organ in layer.organs
    }
    np.testing.assert_array_equal(found["tumour"], wanted[1].data == 2)
    np.testing.assert_array_equal(found["liver"], wanted[0].data == 1)


def test_overlapping_segments_still_serve_as_one_mask(tmp_path):
    wanted = layers()[:2]
    (mask,) = export(tmp_path / "mask.seg.nrrd", stacked_layers(wanted))
    out = tmp_path / "out.tif"
    np.save(image := tmp_path / "image.npy", blobs(wanted[0].data.shape))
    assert (
        main(
            [
                "segment",
                str(image),
                str(out),
                "-n",
                "20",
                "--mask",
                str(mask),
            ]
        )
        == 0
    )
    np.testing.assert_array_equal(
        read(out)[0].data > 0, wanted[0].data + wanted[1].data > 0
    )


def test_more_objects_than_segments_come_back_from_slicers_format(tmp_path):
    numbers = np.arange(1, 70_001).reshape(7, 100, 100)
    scan = Scan(numbers, "ZYX", Geometry((1, 1, 1)), organs=(NUCLEI,))
    (path,) = export(tmp_path / "a.seg.nrrd", scan)
    assert_same(read(path), [scan])
    assert "not listed as segments" in notes_on(path, scan)[0]


def test_ome_zarr_reads_each_layer_and_only_ours_is_replaced(tmp_path):
    path, wanted = tmp_path / "a.ome.zarr", layers()
    export(path, wanted[0])
    export(path, stacked_layers(wanted), overwrite=True)
    found = [node.data[0] for node in Reader(parse_url(path))() if node.data]
    np.testing.assert_array_equal(found, [layer.data for layer in wanted])
    assert [one.name for one in tmp_path.iterdir()] == [path.name]
    (other := tmp_path / "scan.ome.zarr").mkdir()
    with pytest.raises(FileError, match="something other than our labels"):
        export(other, wanted[0], overwrite=True)


def pictures(seed):
    """Layers with holes, several pieces, and pixels that touch only at a corner."""
    wanted = layers((12, 14), 70_000)
    wanted[1] = replace(wanted[1], data=2 * (blobs((12, 14), seed) > 40))
    wanted[2].data[:] = np.random.default_rng(seed).choice([0, 1, 70_000], (12, 14))
    wanted[2].data[ball((12, 14), (5, 5), 3)] = 2
    masks = {o.name: x.data == o.value for x in wanted[:2] for o in x.organs}
    return stacked_layers(wanted), masks | {
        f"nuclei {n}": wanted[2].data == n for n in (1, 2, 70_000)
    }


def filled(rings):
    """By the even-odd rule, at the pixels' centres."""
    masks = (
        grid_points_in_poly((12, 14), np.array(ring)[:, ::-1] - 0.5) for ring in rings
    )
    return np.logical_xor.reduce(list(masks))


@given(st.integers(0, 999))
def test_outlines_hold_just_their_own_pixels(tmp_path_factory, seed):
    folder, (scan, masks) = tmp_path_factory.mktemp("outlines"), pictures(seed)
    features = json.loads(export(folder / "a.geojson", scan)[0].read_text())["features"]
    found = {}
    for feature in features:
        geometry, properties = feature["geometry"], feature["properties"]
        polygons = geometry["coordinates"]
        rings = (
            polygons
            if geometry["type"] == "Polygon"
            else [r for p in polygons for r in p]
        )
        found[name := properties["name"]] = filled(rings)
        assert (shape := shapely.geometry.shape(geometry)).is_valid
        assert shape.area == masks[name].sum()
        assert properties["objectType"] == (
            "detection" if "nuclei" in name else "annotation"
        )
    np.testing.assert_equal(found, masks)
    assert features[-1]["properties"]["classification"] == {
        "name": "nuclei",
        "color": [0, 0, 255],
    }
    (path,) = export(folder / "a.zip", scan)
    rois = roifile.roiread(path)
    np.testing.assert_equal(
        {roi.name: filled(roi.coordinates(multi=True)) for roi in rois}, masks
    )


def test_outlines_of_a_volume_are_refused(tmp_path):
    with pytest.raises(FileError, match="outlines need a 2D image"):
        export(tmp_path / "a.geojson", layers()[0])
