"""2D pictures and their masks, as cameras and drawing programs save them."""

import csv

import numpy as np
import pytest
import SimpleITK
import tifffile
import zarr
from hypothesis import given
from hypothesis import strategies as st
from phantoms import ball, noisy
from PIL import Image, ImageFilter, ImageOps

from napari_isf.cli import main
from napari_isf.document.organs import Organ
from napari_isf.io.export import export, notes_on
from napari_isf.io.reading import read
from napari_isf.io.scan import Scan

SHAPE = (120, 160)
DISC, OTHER = ball(SHAPE, (35, 45), 22) > 0, ball(SHAPE, (80, 110), 22) > 0
CLASSES, WHITE = (DISC + 2 * OTHER).astype(np.uint8), DISC.astype(np.uint8) * 255
COLORS = np.array([(0, 0, 0), (40, 150, 60), (170, 100, 20)], np.uint8)
PICTURE = noisy(COLORS[CLASSES] + 40.0, 5).astype(np.uint8)


def saved(path, pixels, mode=None, **options):
    path.parent.mkdir(exist_ok=True)
    image = Image.fromarray(pixels)
    (image.convert(mode) if mode else image).save(path, **options)
    return path


def tagged(orientation):
    exif = Image.Exif()
    exif[274] = orientation
    return exif


def upright(path):
    with Image.open(path) as image:
        return np.array(ImageOps.exif_transpose(image))


def said(scan):
    return " ".join(scan.notes)


def assert_same_classes(labels, classes, strays=0):
    both = [labels.ravel(), classes.ravel()]
    pairs, counts = np.unique(both, axis=1, return_counts=True)
    pairs = pairs.T[counts > strays]
    assert len(pairs) == len(np.unique(labels)) == len(np.unique(classes))
    assert pairs[0].tolist() == [0, 0]


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("ending", [".jpg", ".png", ".tif"])
def test_a_turned_picture_its_mask_and_its_export_fit(tmp_path, orientation, ending):
    path = saved(tmp_path / f"a{ending}", PICTURE, exif=tagged(orientation))
    (photo,) = read(path)
    np.testing.assert_array_equal(photo.data, upright(path))
    mask = upright(
        own := saved(tmp_path / "own.png", CLASSES, exif=tagged(orientation))
    )
    for file, is_in_doubt in (
        (own, 0),
        (saved(tmp_path / "b.png", mask), 1 < orientation < 5),
    ):
        found, note = read(file)[0].on_grid(photo.grid)
        np.testing.assert_array_equal(found, mask)
        assert ("EXIF" in note) == is_in_doubt
    labels = Scan(mask, "YX", photo.geometry, organs=())
    (path,) = export(tmp_path / "out.png", labels)
    np.testing.assert_array_equal(upright(path), mask)
    np.testing.assert_array_equal(
        SimpleITK.GetArrayFromImage(SimpleITK.ReadImage(path)), CLASSES
    )
    assert bool(notes_on(tmp_path / "out.tif", labels)) == (orientation > 1)
    for file in (path, *export(tmp_path / "out.tif", labels)):
        np.testing.assert_array_equal(read(file)[0].on_grid(photo.grid)[0], mask)


def test_a_mask_on_a_turned_pictures_stored_pixels_shows_by_its_shape(tmp_path):
    (photo,) = read(saved(tmp_path / "a.jpg", PICTURE, exif=tagged(6)))
    found, _ = read(saved(tmp_path / "b.png", CLASSES))[0].on_grid(photo.grid)
    np.testing.assert_array_equal(found, np.rot90(CLASSES, -1))


def with_alpha(color, alpha):
    return np.dstack(
        [np.broadcast_to(color, (*SHAPE, np.shape(color)[-1])), alpha]
    ).astype("u1")


SOFT = np.array(Image.fromarray(WHITE).filter(ImageFilter.GaussianBlur(0.5)))


@pytest.mark.parametrize(
    ("name", "pixels", "expected"),
    [
        ("a.png", with_alpha([255, 255, 255], WHITE), DISC),
        ("a.png", with_alpha([0, 0, 0], WHITE), DISC),
        ("a.png", with_alpha([255], WHITE), DISC),
        ("a.png", with_alpha([200, 0, 0], SOFT), DISC),
        ("a.png", with_alpha([9, 9, 9], CLASSES), CLASSES),
        ("a.png", with_alpha([9, 9, 9], 0 * CLASSES), 0 * CLASSES),
        ("a.tif", with_alpha([255, 0, 0], WHITE // 3), DISC),
        ("a.png", np.dstack([WHITE] * 3), DISC),
        ("mask.png", with_alpha(COLORS[CLASSES] + 9, 100 * (CLASSES > 0)), CLASSES),
        ("mask.png", with_alpha(PICTURE, WHITE), DISC),
        ("a.gif", WHITE, DISC),
        ("a.gif", COLORS[CLASSES], CLASSES),
        ("a.pbm", DISC, DISC),
        ("a.jpg", WHITE, DISC),
        ("mask.jpg", CLASSES * 100, CLASSES),
        ("Masks/a.jpg", COLORS[CLASSES], CLASSES),
        ("segmentations/a.png", COLORS[CLASSES], CLASSES),
        ("a_gt.bmp", COLORS[CLASSES], CLASSES),
    ],
)
def test_masks_open_as_their_classes(tmp_path, name, pixels, expected):
    (scan,) = read(saved(tmp_path / name, pixels))
    assert scan.organs is not None
    assert_same_classes(scan.data, expected, strays=2 * ("jpg" in name))


@pytest.mark.parametrize(
    ("name", "pixels", "words"),
    [
        ("a.png", with_alpha(PICTURE, WHITE), ""),
        ("a.png", with_alpha(PICTURE[..., :1], WHITE), "alpha"),
        ("a.png", COLORS[CLASSES], "mask"),
        ("segmentation project/a.jpg", PICTURE, ""),
        ("mask.jpg", PICTURE, "JPEG"),
        ("mask.jpg", noisy(np.indices(SHAPE)[1] / 4 + 9, 2).astype("u1"), "JPEG"),
    ],
)
def test_pictures_stay_pictures(tmp_path, name, pixels, words):
    (scan,) = read(path := saved(tmp_path / name, pixels))
    assert scan.organs is None
    assert words in said(scan)
    assert bool(words) == bool(scan.notes)
    np.testing.assert_array_equal(
        np.atleast_3d(scan.data)[..., 0], np.atleast_3d(upright(path))[..., 0]
    )


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_what_is_given_as_a_mask_needs_no_name(tmp_path, name):
    pixels = with_alpha(PICTURE, WHITE) if "png" in name else COLORS[DISC * 1]
    image, mask = saved(tmp_path / "in.png", PICTURE), saved(tmp_path / name, pixels)
    words = ["segment", image, tmp_path / "out.png", "-n", 30, "-q", "--mask", mask]
    assert main(list(map(str, words))) == 0
    labels = upright(tmp_path / "out.png")
    np.testing.assert_array_equal(labels > 0, DISC)
    assert labels.max() == 30


@given(
    st.lists(
        st.tuples(*[st.sampled_from([0, 64, 128, 192, 255])] * 3),
        min_size=2,
        max_size=2,
        unique=True,
    ).filter(lambda pair: (0, 0, 0) not in pair)
)
def test_a_colour_keeps_its_number_from_mask_to_mask(tmp_path_factory, pair):
    colors, folder = (
        np.array([(0, 0, 0), *pair], np.uint8),
        tmp_path_factory.mktemp("a"),
    )
    (both,) = read(saved(folder / "one/mask.png", colors[CLASSES]))
    assert_same_classes(both.data, CLASSES)
    for name in ("mask.png", "mask.gif"):
        (alone,) = read(saved(folder / "other" / name, colors[2 * OTHER]))
        np.testing.assert_array_equal(alone.data, both.data * OTHER)


def test_a_folders_table_numbers_and_names_the_colours(tmp_path):
    (tmp_path / "labels.txt").write_text('5 170 100 20 1 1 1 "bark"\n')
    (scan,) = read(saved(tmp_path / "mask.png", COLORS[2 * OTHER]))
    assert scan.organs == (Organ(5, "bark", "#aa6414"),)
    np.testing.assert_array_equal(scan.data, 5 * OTHER)


@pytest.mark.parametrize("ending", [".tif", ".jpg"])
def test_cmyk_opens_in_its_colours(tmp_path, ending):
    inks = np.dstack([PICTURE, WHITE // 2])
    Image.frombytes("CMYK", SHAPE[::-1], inks.tobytes()).save(
        path := tmp_path / f"a{ending}"
    )
    with Image.open(path) as image:
        np.testing.assert_allclose(read(path)[0].data, image.convert("RGB"), atol=1)


@pytest.mark.parametrize("kind", [2, 3, 5, 6])
@pytest.mark.parametrize("highest", [3, 255, 4095])
def test_pnm_keeps_its_values(tmp_path, kind, highest):
    values = np.random.default_rng(0).integers(
        0, highest + 1, (5, 7, 3)[: 2 + (kind % 3 == 0)]
    )
    body = values.astype(">u2" if highest > 255 else "u1").tobytes()
    body = " ".join(map(str, values.ravel())).encode() if kind < 4 else body
    (tmp_path / "a.pnm").write_bytes(
        f"P{kind}\n# 1 2\n7 5\n{highest}\n".encode() + body
    )
    np.testing.assert_array_equal(read(tmp_path / "a.pnm")[0].data, values)


@pytest.mark.parametrize(
    ("options", "unit"),
    [
        ({"resolution": (28.35, 28.35), "resolutionunit": "CENTIMETER"}, None),
        ({"resolution": (118.11, 118.11), "resolutionunit": "CENTIMETER"}, None),
        ({"resolution": (72, 72), "imagej": True, "metadata": {"unit": "inch"}}, None),
        (
            {
                "ome": True,
                "metadata": {"PhysicalSizeX": 264.583, "PhysicalSizeY": 264.583},
            },
            None,
        ),
        ({"resolution": (100, 100), "resolutionunit": "CENTIMETER"}, "cm"),
    ],
)
def test_a_screens_resolution_is_no_pixel_size(tmp_path, options, unit):
    tifffile.imwrite(tmp_path / "a.tif", PICTURE[..., 0], **options)
    (scan,) = read(tmp_path / "a.tif")
    assert (scan.geometry.unit, "dpi" in said(scan)) == (unit, unit is None)


def test_a_flat_nrrds_export_is_flat_and_in_place(tmp_path):
    image = SimpleITK.GetImageFromArray(PICTURE[..., 0])
    (
        image.SetSpacing((0.5, 2)),
        image.SetOrigin((3, -4)),
        image.SetDirection((0, 1, -1, 0)),
    )
    SimpleITK.WriteImage(image, tmp_path / "a.nrrd")
    labels = Scan(CLASSES, "YX", read(tmp_path / "a.nrrd")[0].geometry, organs=())
    (path,) = export(tmp_path / "out.nrrd", labels)
    masked = SimpleITK.Mask(image, SimpleITK.ReadImage(path))
    np.testing.assert_array_equal(SimpleITK.GetArrayFromImage(masked) > 0, CLASSES > 0)
    np.testing.assert_array_equal(read(path)[0].data, CLASSES)
    assert "third axis" in notes_on(tmp_path / "out.seg.nrrd", labels)[0]


def test_a_tables_columns_carry_the_channels_names(tmp_path):
    cells = np.moveaxis(PICTURE // 50 + np.array([10, 20, 30], "u1"), -1, 0)
    metadata = {"axes": "CYX", "Channel": {"Name": ["nuclei", "actin", "keratin"]}}
    tifffile.imwrite(
        tmp_path / "a.ome.tif", cells, photometric="minisblack", metadata=metadata
    )
    words = [
        "segment",
        tmp_path / "a.ome.tif",
        tmp_path / "b.tif",
        "-n",
        4,
        "-q",
        "--tables",
    ]
    assert main(list(map(str, words))) == 0
    row = next(
        csv.DictReader((tmp_path / "b_table.csv").read_text("utf-8-sig").splitlines())
    )
    means = [(key, float(value) // 10) for key, value in row.items() if "mean" in key]
    assert means == [("mean nuclei", 1), ("mean actin", 2), ("mean keratin", 3)]


def test_rois_that_are_left_out_are_told_once(tmp_path):
    for z in range(3):
        metadata = {"Overlays": [b"Iout" + bytes(60)]} if z else {}
        tifffile.imwrite(
            tmp_path / f"{z}.tif", PICTURE[..., 0], imagej=True, metadata=metadata
        )
    assert said(*read(tmp_path)).count("ROIs") == 1
    tifffile.imwrite(path := tmp_path / "a.ome.tif", PICTURE[..., 0])
    tifffile.tiffcomment(
        path, tifffile.tiffcomment(path).replace("</OME>", '<ROI ID="ROI:0"/></OME>')
    )
    assert "ROIs" in said(*read(path))


def test_a_big_endian_zarr_is_read_in_the_processors_order(tmp_path):
    array = zarr.create_array(
        tmp_path / "a.zarr", shape=SHAPE, dtype=">u2", zarr_format=2
    )
    array[...] = CLASSES
    found = np.asarray(read(tmp_path / "a.zarr")[0].data)
    np.testing.assert_array_equal(found, CLASSES.astype("=u2"), strict=True)
