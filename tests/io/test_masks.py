"""Other programs' labels open as labels, with their names; images never do."""

from dataclasses import replace

import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from phantoms import ball, blobs, noisy
from PIL import Image
from scipy import ndimage

from napari_isf.document.importing import from_labels
from napari_isf.document.organs import Organ
from napari_isf.document.patches import Patch
from napari_isf.io.export import export
from napari_isf.io.reading import read
from napari_isf.io.scan import Scan
from napari_isf.io.space.geometry import Geometry

SHAPE = (20, 60, 64)
CLASSES = sum(
    n * ball(SHAPE, (10, y, x), 9)
    for n, (y, x) in enumerate([(14, 15), (14, 45), (44, 15), (44, 45)], 1)
).astype(np.uint8)
ATLAS = np.array([0, 2, 997, 484_682_470, 614_454_277], np.uint32)[CLASSES]


def through_nifti(path, voxels, **fields):
    image = nibabel.Nifti1Image(voxels.T, np.eye(4), dtype=voxels.dtype)
    for name, value in fields.items():
        image.header[name] = value
    nibabel.save(image, path)
    return read(path)[0]


@pytest.mark.parametrize("dtype", ["u1", "i2", "i8", "f4", "f8"])
@pytest.mark.parametrize(
    "values",
    [
        CLASSES == 1,
        255 * (CLASSES > 2),
        CLASSES,
        CLASSES * 41,
        CLASSES + 1,
        np.indices(SHAPE)[1] // 25,
        np.indices(SHAPE)[0] < 5,
        0 * CLASSES,
    ],
)
def test_masks_of_any_type_and_name(tmp_path, values, dtype):
    scan = through_nifti(tmp_path / "liver.nii", values.astype(dtype))
    assert (scan.organs, scan.data.dtype.kind in "iu") == ((), True)
    np.testing.assert_array_equal(scan.stored, values)


@pytest.mark.parametrize(
    "values",
    [
        noisy(40.0 * CLASSES, 3).clip(0).round(),
        noisy(CLASSES + 9.0, 1).round() * (CLASSES > 0),  # A stripped brain.
        noisy(400.0 * (CLASSES > 0), 60).clip(0, 255).round(),  # Saturated.
        np.random.default_rng(0).poisson(0.4, SHAPE),  # Counted photons.
        ndimage.gaussian_filter(1.0 * (CLASSES > 0), 2),  # Probabilities.
        np.indices(SHAPE)[2] // 5,  # A ramp.
        noisy(blobs(SHAPE), 9).clip(0).round().repeat(5, 2),  # Enlarged.
        200 * (CLASSES > 0),  # A drawing.
    ],
)
def test_images_stay_images(tmp_path, values):
    assert through_nifti(tmp_path / "a.nii", values.astype(np.float32)).organs is None


def test_the_header_is_enough(tmp_path):
    speckled = np.random.default_rng(0).integers(0, 99, SHAPE).astype(np.float32)
    assert through_nifti(tmp_path / "a.nii", speckled, intent_code=1002).organs == ()


def test_a_palette_mask_keeps_its_indices_and_colours(tmp_path):
    image = Image.fromarray(CLASSES[10])
    image.putpalette([0, 0, 0, 128, 0, 0, 0, 128, 0, 9, 9, 9, 0, 0, 128])
    for name in ("2007_000032.png", "a.bmp"):
        image.save(tmp_path / name)
        (scan,) = read(tmp_path / name)
        np.testing.assert_array_equal(scan.data, CLASSES[10])
        assert [o.color for o in scan.organs[:2]] == ["#800000", "#008000"]
    image.convert("RGB").save(tmp_path / "mask.png")
    (scan,) = read(tmp_path / "mask.png")
    colors = np.zeros((1 << 16, 3))
    colors[[organ.value for organ in scan.organs]] = [o.rgb for o in scan.organs]
    np.testing.assert_array_equal(colors[scan.data], image.convert("RGB"))


def test_masks_among_slices_are_not_stacked_with_them(tmp_path):
    image = noisy(40.0 * CLASSES + 20, 3).astype(np.uint8)
    for z in range(20):
        Image.fromarray(image[z]).save(tmp_path / f"{z}.png")
        Image.fromarray(CLASSES[z]).save(tmp_path / f"{z}_mask.png")
    scan, labels = read(tmp_path)
    np.testing.assert_array_equal(scan.data, image)
    np.testing.assert_array_equal(labels.data, CLASSES)
    assert (scan.organs, labels.organs) == (None, ())


def test_names_from_a_table_in_a_nifti(tmp_path):
    image = nibabel.Nifti1Image(CLASSES.T, np.eye(4))
    table = (
        '<CaretExtension><VolumeInformation><LabelTable><Label Key="2" Red="1" '
        'Green="0.5" Blue="0"><![CDATA[Niere <ü>]]></Label></LabelTable>'
        "</VolumeInformation></CaretExtension>"
    )
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension(0, table.encode()))
    nibabel.save(image, tmp_path / "a.nii.gz")
    assert read(tmp_path / "a.nii.gz")[0].organs == (Organ(2, "Niere <ü>", "#ff8000"),)


def test_real_labels_have_their_names_and_lie_on_their_scans(data):
    for labels, image, name in (
        (
            "formats/totalsegmentator_mr.nii.gz",
            "organs/abdomen_mr_3/image.nii.gz",
            "spleen",
        ),
        (
            "formats/slicer/Segmentation.seg.nrrd",
            "formats/slicer/CTChest4.nrrd",
            "ribs",
        ),
    ):
        (scan,) = read(data / labels)
        assert scan.organs[0].name == name
        assert not scan.on_grid(read(data / image)[0].grid)[1]


def test_edited_segment_fields_beat_our_record(tmp_path):
    organs = (Organ(1, "liver", "#102030", locked=True),)
    scan = Scan(CLASSES == 1, "ZYX", Geometry((1, 1, 1)), organs=organs)
    (path,) = export(tmp_path / "a.seg.nrrd", scan)
    path.write_bytes(path.read_bytes().replace(b"0_Name:=liver", b"0_Name:=spleen"))
    assert read(path)[0].organs == (Organ(1, "spleen", "#102030", locked=True),)
    export(path, replace(scan, organs=()), overwrite=True)
    path.write_bytes(path.read_bytes().replace(b"=supervoxel 1", b"=spleen"))
    assert read(path)[0].organs[0].name == "spleen"


def test_the_labels_group_of_an_ome_zarr(tmp_path):
    from ome_zarr import writer

    root = zarr.open_group(tmp_path / "a.zarr", mode="w")
    writer.write_image(noisy(blobs(SHAPE), 3), root, axes="zyx")
    described = {"properties": [{"label-value": 997, "name": "root"}]}
    writer.write_labels(ATLAS, root, "cells", axes="zyx", label_metadata=described)
    image, labels = read(tmp_path / "a.zarr")
    assert (image.name, image.organs, labels.name) == ("a", None, "a cells")
    assert [(organ.value, organ.name) for organ in labels.organs] == [(997, "root")]
    np.testing.assert_array_equal(labels.on_grid(image.grid)[0], ATLAS)


@pytest.mark.parametrize("ending", [".nii.gz", ".ome.tif", ".tif", ".seg.nrrd"])
def test_atlas_numbers_are_edited_and_export_as_they_came(tmp_path, ending):
    labelling = from_labels(ATLAS, [Organ(484_682_470, "SUB", "#010203")])
    named = {organ.name: organ.value for organ in labelling.organs.values()}
    corner, expected = np.s_[0:2, 0:2, 0:2], ATLAS.copy()
    labelling = labelling.painted(
        [Patch(corner, np.ones((2, 2, 2), bool), named["SUB"])]
    )
    expected[corner] = 484_682_470
    organs = tuple(labelling.organs.values())
    scan = Scan(
        np.asarray(labelling.label_map), "ZYX", Geometry((1, 1, 1)), organs=organs
    )
    path = export(tmp_path / f"a{ending}", scan)[0]
    (found,) = read(path)
    np.testing.assert_array_equal(
        tifffile.imread(path) if "tif" in ending else found.data, expected
    )
    assert Organ(484_682_470, "SUB", "#010203") in found.organs


@pytest.mark.parametrize(
    ("count", "first", "organs", "said"),
    [
        (70_000, 100_000, [Organ(100_000, "named", "#010203")], "over 65535 labels"),
        (70_000, 1 << 32, [], "over 65535 labels"),
        (1_000_100, 1, [], "up to 1,000,000 objects"),
    ],
)
def test_more_labels_than_the_limit_are_refused(count, first, organs, said):
    with pytest.raises(ValueError, match=said):
        from_labels(np.arange(count).reshape(-1, 100) + first, organs)


def test_minus_one_marks_what_nobody_has_labelled(tmp_path):
    sparse = CLASSES.astype(np.int16)
    sparse[:, :, 58:] = -1
    tifffile.imwrite(tmp_path / "cells_mask.tif", sparse)
    (scan,) = read(tmp_path / "cells_mask.tif")
    assert scan.organs == ()
    assert np.array_equal(scan.data, sparse)
    assert np.array_equal(from_labels(scan.data).label_map, CLASSES)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a_ColorTable.ctbl", "0 Background 0 0 0 0\n2 vein 1 2 3 255"),
        ("a.tsv", "index\tname\n2\tvein"),
    ],
)
def test_a_table_that_is_named_after_a_mask_names_its_labels(tmp_path, name, text):
    tifffile.imwrite(tmp_path / "a.tif", CLASSES)
    (tmp_path / name).write_text(text)
    assert [(o.value, o.name) for o in read(tmp_path / "a.tif")[0].organs] == [
        (2, "vein")
    ]


@pytest.mark.parametrize(
    ("table", "is_refused"),
    [
        ('1 40 150 60 1 1 1 "hígado"'.encode("cp1252"), True),
        (b'1 40 150 60 1 1 1 "leaf"\n2 9 9 "stem"', True),
        (b"leaf\nstem", False),
    ],
)
def test_colours_get_no_numbers_if_their_table_is_broken(tmp_path, table, is_refused):
    pixels = np.uint8((CLASSES[10] > 0)[..., None] * (40, 150, 60))
    Image.fromarray(pixels).save(tmp_path / "a_mask.png")
    (tmp_path / "labels.txt").write_bytes(table)
    (scan,) = read(tmp_path / "a_mask.png")
    assert (scan.organs is None) == is_refused
    assert ("labels.txt" in " ".join(scan.notes)) == is_refused
