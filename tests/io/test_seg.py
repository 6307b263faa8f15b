"""DICOM SEG of every kind of series. pydicom and highdicom are the second readers."""

from dataclasses import replace

import numpy as np
import pydicom
import pytest
import slicerio
from dicoms import item, write_cine, write_dicom, write_enhanced, write_file
from hypothesis import given
from hypothesis import strategies as st
from pydicom import uid

from napari_isf.cli import main
from napari_isf.document.organs import Organ
from napari_isf.io.errors import FileError
from napari_isf.io.export import export, notes_on
from napari_isf.io.masks.layers import stacked_layers
from napari_isf.io.reading import read

highdicom = pytest.importorskip("highdicom")  # It has no wheels for Python 3.14.
FRAMES = np.random.default_rng(0).integers(1, 3000, (12, 10, 11)).astype(np.uint16)
ORGANS = (Organ(1, "Lëber", "#c81e32"), Organ(2, "spleen", "#1464c8"))
TILTED = [1, 0, 0, 0, 0.978148, -0.207912]


def series(folder, heights, each=lambda _: {}, **tags):
    tags = {"RescaleIntercept": 0, "FrameOfReferenceUID": "2.25.3"} | tags
    for n, height in enumerate(heights):
        plane = np.roll(FRAMES[n % 12], n // 12)
        write_dicom(folder / str(n), plane, round(height, 4), n, **tags | each(n))
    return folder


def cine_stack(folder):
    return series(
        folder, [0, 8, 16] * 4, lambda n: {"TriggerTime": 40 * (n // 3) + n % 3}
    )


def file_for_each_loop(folder):
    times = [item(TemporalPositionIndex=t) for t in (1, 2, 3, 4)]
    for z in (1, 0, 2):
        write_enhanced(
            folder / str(z), FRAMES[z::3], [8 * z] * 4, FrameContentSequence=times
        )
    return folder


def measures_in_each_frame(folder):
    tags = pydicom.dcmread(path := write_enhanced(folder / "a", FRAMES[:3], [4, 0, 2]))
    for groups in tags.PerFrameFunctionalGroupsSequence:
        groups.update(tags.SharedFunctionalGroupsSequence[0])
    tags.SharedFunctionalGroupsSequence = item()
    tags.save_as(path)
    return path


def spect(folder):
    place = item(
        ImagePositionPatient=[0, 0, 9], ImageOrientationPatient=[1, 0, 0, 0, 1, 0]
    )
    tags = {"PixelSpacing": [4, 4], "SpacingBetweenSlices": -4}
    kind = uid.NuclearMedicineImageStorage
    return write_file(
        folder / "a", FRAMES, kind, DetectorInformationSequence=place, **tags
    )


def unplaced(folder):
    for n in range(3):
        write_file(
            folder / str(n),
            FRAMES[n],
            uid.SecondaryCaptureImageStorage,
            InstanceNumber=-n,
        )
    return folder


SOURCES = {
    "sagittal": lambda folder: series(
        folder,
        range(4),
        lambda n: {"ImagePositionPatient": [3 * n, 7, 40]},
        ImageOrientationPatient=[0, 1, 0, 0, 0, -1],
    ),
    "one slice": lambda folder: series(folder, [3]),
    "rounded cosines": lambda folder: series(
        folder,
        [0, 2, 4],
        lambda n: {"ImageOrientationPatient": [1, n * 1e-4, 0, 0, 1, 0]},
    ),
    "tilted and thin": lambda folder: series(
        folder, range(150), ImageOrientationPatient=TILTED
    ),
    "two gaps": lambda folder: series(folder, [0, 2.5, 5, 7.5, 10, 15, 20, 25]),
    "any gaps": lambda folder: series(folder, [0, 1, 2.3, 7, 8]),
    "overlapping": lambda folder: series(
        folder, 0.625 * np.arange(9), SliceThickness=1.25
    ),
    "no pixel size": lambda folder: series(folder, [0, 2, 4], PixelSpacing=None),
    "odd details": lambda folder: series(
        folder, [0, 2], PatientSex="MALE", SOPClassUID="1.2.3"
    ),
    "cine slice": lambda folder: series(
        folder, [0] * 5, lambda n: {"TriggerTime": 90 - n}
    ),
    "cine stack": cine_stack,
    "a file for each loop": file_for_each_loop,
    "enhanced": lambda folder: write_enhanced(folder / "a", FRAMES[:4], [4, 0, 6, 2]),
    "measures in each frame": measures_in_each_frame,
    "two echoes": lambda folder: write_enhanced(
        folder / "a",
        FRAMES[:6],
        [0, 2, 4] * 2,
        MREchoSequence=[item(EffectiveEchoTime=1 + n // 3) for n in range(6)],
    ),
    "spect": spect,
    "ultrasound": lambda folder: write_cine(folder / "a", FRAMES),
    "radiograph": lambda folder: write_file(
        folder / "a", FRAMES[0], uid.ComputedRadiographyImageStorage
    ),
    "no positions": unplaced,
}


def classes_of(pixels):
    """A function of the pixels, so that a second reader can check each frame alone."""
    is_blank = pixels.sum(axis=(-2, -1), keepdims=True, dtype=int) % 3 == 0
    return (pixels % 3 * ~is_blank).astype(np.uint8)


def labelled(scan):
    stored = classes_of(scan.stored)
    data = scan.geometry.to_shown(stored, int("T" in scan.axes))
    return replace(scan, data=data, organs=ORGANS)


@pytest.mark.parametrize("write", SOURCES.values(), ids=SOURCES)
def test_a_seg_marks_the_frames_that_were_labelled_and_comes_back(tmp_path, write):
    for number, scan in enumerate(read(write(tmp_path / "scan"))):
        (path,) = export(tmp_path / f"{number}.dcm", labels := labelled(scan))
        seg = highdicom.seg.segread(path)
        assert [one.SegmentLabel for one in seg.SegmentSequence] == ["Lëber", "spleen"]
        sources = {d.SOPInstanceUID: d for d in map(pydicom.dcmread, scan.dicom_files)}
        masks = seg.pixel_array.reshape(-1, 10, 11)
        assert masks.sum() == np.count_nonzero(labels.data)
        for tags, mask in zip(seg.PerFrameFunctionalGroupsSequence, masks, strict=True):
            (named,) = tags.DerivationImageSequence[0].SourceImageSequence
            frames = sources[named.ReferencedSOPInstanceUID].pixel_array.reshape(
                -1, 10, 11
            )
            pixels = frames[named.get("ReferencedFrameNumber", 1) - 1]
            segment = tags.SegmentIdentificationSequence[0].ReferencedSegmentNumber
            np.testing.assert_array_equal(mask, classes_of(pixels) == segment)
        (again,) = read(path)
        assert (again.organs, again.axes) == (ORGANS, scan.axes)
        np.testing.assert_array_equal(again.stored, labels.stored)
        np.testing.assert_array_equal(again.on_frames(scan.grid).data, labels.data)
        if scan.geometry.unit:
            np.testing.assert_allclose(
                again.geometry.file_affine(), scan.geometry.file_affine(), atol=1e-6
            )


def test_highdicom_finds_the_voxels_in_the_patient(tmp_path):
    (scan,) = read(SOURCES["sagittal"](tmp_path / "scan"))
    organs = np.zeros(scan.data.shape, int)
    organs[[1, 3], 2:5, 3:9] = 7
    labels = replace(scan, data=organs, organs=(Organ(7, "a", "#c81e32"),))
    (path,) = export(tmp_path / "scan/seg.dcm", labels)
    assert "numbers" in notes_on(path, labels)[0]
    image, labels = read(tmp_path / "scan")
    assert (image.name, labels.name) == ("scan", "scan labels")
    np.testing.assert_array_equal(labels.on_grid(image.grid)[0], organs > 0)
    volume = highdicom.seg.segread(path).get_volume(combine_segments=True)
    places = volume.map_indices_to_reference(np.argwhere(volume.array))
    assert sorted(set(places[:, 0].round(3))) == [3, 9]


def by_highdicom(path, scan, masks, **options):
    """As another program writes it: with no frame for an empty slice."""
    empty = "PatientID PatientName PatientBirthDate PatientSex AccessionNumber StudyID"
    sources = list(map(pydicom.dcmread, scan.dicom_files))
    for one in sources:
        one.update(dict.fromkeys([*empty.split(), "StudyDate", "StudyTime"]))
    tissue = highdicom.sr.CodedConcept("85756007", "SCT", "Tissue")
    segments = [
        highdicom.seg.SegmentDescription(
            n + 1, f"part {n + 1}", tissue, tissue, "MANUAL"
        )
        for n in range(masks.shape[-1])
    ]
    ids = uid.generate_uid(), 1, uid.generate_uid(), 1, "a", "b", "c", "d"
    seg = highdicom.seg.Segmentation(
        sources, masks, "BINARY", segments, *ids, **options
    )
    measures = seg.SharedFunctionalGroupsSequence[0].PixelMeasuresSequence[0]
    measures.pop("SpacingBetweenSlices", None)
    seg.save_as(path)
    return read(path)[0]


@given(
    st.lists(
        st.tuples(st.sampled_from([0.625, 1.25, 3, 5]), st.booleans()),
        min_size=2,
        max_size=8,
    )
)
def test_another_programs_seg_lies_on_the_slices_that_it_names(
    tmp_path_factory, slices
):
    folder, (gaps, is_marked) = tmp_path_factory.mktemp("seg"), np.transpose(slices)
    (scan,) = read(series(folder / "scan", np.cumsum(gaps), SliceThickness=1.25))
    is_marked[len(slices) // 2] = 1
    masks = (scan.stored % 2 * is_marked[:, None, None]).astype(np.uint8)
    found, note = by_highdicom(folder / "a.dcm", scan, masks[..., None]).on_grid(
        scan.grid
    )
    np.testing.assert_array_equal(scan.geometry.to_stored(found), masks)
    assert not note


@pytest.mark.parametrize(("gap", "thickness"), [(2, 1), (0.625, 1.25)])
def test_a_slices_thickness_is_not_taken_for_their_spacing(tmp_path, gap, thickness):
    (scan,) = read(
        series(tmp_path / "scan", gap * np.arange(12), SliceThickness=thickness)
    )
    masks = np.zeros((12, 10, 11, 1), np.uint8)
    masks[[2, 3, 4, 9]] = 1
    labels = by_highdicom(tmp_path / "a.dcm", scan, masks)
    assert labels.stored[:, 0, 0].tolist() == [1, 1, 1, 0, 0, 0, 0, 1]
    assert labels.geometry.voxel_volume == pytest.approx(gap * 0.7 * 0.5)


@given(st.integers(0, 999), st.integers(2, 5))
def test_overlapping_segments_go_to_highdicom_and_back(tmp_path_factory, seed, count):
    folder, rng = tmp_path_factory.mktemp("seg"), np.random.default_rng(seed)
    (scan,) = read(series(folder / "scan", [0, 2, 4]))
    masks = np.zeros((3, 10, 11, count), np.uint8)
    for segment, (y, x) in enumerate(rng.integers(0, 7, (count, 2))):
        masks[segment % 2 :, y : y + 5, x : x + 5, segment] = 1
    labels = by_highdicom(folder / "a.dcm", scan, masks)
    for layer in labels.label_layers:
        for organ in layer.organs:
            np.testing.assert_array_equal(
                layer.stored == organ.value, masks[..., organ.value - 1]
            )
    assert len(labels.label_layers) == masks.sum(axis=-1).max()
    (path,) = export(folder / "b.dcm", replace(labels, dicom_frames=scan.dicom_frames))
    seg = highdicom.seg.segread(path)
    uids = [frame.uid for frame in scan.dicom_frames[0]]
    np.testing.assert_array_equal(seg.get_pixels_by_source_instance(uids), masks)
    assert (seg.SegmentsOverlap == "YES") == (masks.sum(axis=-1).max() > 1)


@pytest.mark.parametrize("name", ["cine stack", "radiograph"])
def test_objects_become_segments_beside_the_organs_that_they_lie_in(tmp_path, name):
    (scan,) = read(SOURCES[name](tmp_path / "scan"))
    organs = labelled(scan)
    numbers = np.where(scan.data % 5 == 0, np.uint32(70_000) + scan.data % 2, 0)
    objects = replace(
        scan, data=numbers, organs=(Organ(3, "cysts", "#010203", layer=-1),)
    )
    (path,) = export(tmp_path / "a.dcm", stacked_layers([organs, objects]))
    found = {
        organ.name: layer.on_frames(scan.grid).data == organ.value
        for layer in read(path)[0].label_layers
        for organ in layer.organs
    }
    wanted = {o.name: organs.data == o.value for o in ORGANS}
    wanted |= {f"cysts {number}": numbers == number for number in (70_000, 70_001)}
    np.testing.assert_equal(found, wanted)


@pytest.mark.parametrize("letters", ["ISO_IR 100", "ISO_IR 192"])
def test_accents_survive_inside_copied_sequences(tmp_path, letters):
    code = item(CodeValue="1", CodingSchemeDesignator="99X", CodeMeaning="CT Schädel")
    tags = {
        "ProcedureCodeSequence": code,
        "PatientName": "Müller^Zoë",
        "StudyDescription": "Tête",
    }
    (scan,) = read(
        series(tmp_path / "scan", [0, 2], SpecificCharacterSet=letters, **tags)
    )
    seg = pydicom.dcmread(export(tmp_path / "a.dcm", labelled(scan))[0])
    assert (seg.PatientName, seg.StudyDescription) == ("Müller^Zoë", "Tête")
    assert seg.ProcedureCodeSequence[0].CodeMeaning == "CT Schädel"
    assert (seg.StudyInstanceUID, seg.FrameOfReferenceUID) == ("2.25.1", "2.25.3")


def test_anatomical_codes_go_through_every_format_and_back_to_slicer(tmp_path):
    (scan,) = read(series(tmp_path / "scan", [0, 2]))
    codes = (
        "Segmentation category and type - DICOM master list~SCT^49755003^Abnormal~"
        "SCT^4147007^Mass~^^~Anatomic codes - DICOM master list~SCT^64033007^Kidney~"
        "SCT^7771000^Left"
    )
    labels = replace(
        labelled(scan), organs=(replace(ORGANS[0], terminology=codes), ORGANS[1])
    )
    for ending in (".dcm", ".nii.gz", ".ome.tif", ".seg.nrrd"):
        path = export(tmp_path / f"a{ending}", labels)[0]
        assert read(path)[0].organs == labels.organs
    segment = highdicom.seg.segread(tmp_path / "a.dcm").get_segment_description(1)
    assert segment.segmented_property_type.meaning == "Mass"
    assert (
        segment.anatomic_regions[0].AnatomicRegionModifierSequence[0].CodeValue
        == "7771000"
    )
    first, second = slicerio.read_segmentation(str(path), skip_voxels=True)["segments"]
    assert first["terminology"]["anatomicRegion"] == ["SCT", "64033007", "Kidney"]
    assert "terminology" not in second


@pytest.mark.parametrize("write", [cine_stack, file_for_each_loop])
def test_a_cine_stack_is_one_image_in_time(tmp_path, write):
    (scan,) = read(write(tmp_path))
    assert (scan.axes, scan.geometry.spacing) == ("TZYX", (8, 0.7, 0.5))
    np.testing.assert_array_equal(scan.stored, FRAMES.reshape(4, 3, 10, 11))


def test_the_command_line_takes_a_mask_for_each_time_point(tmp_path):
    (scan,) = read(cine_stack(tmp_path / "scan"))
    inside = (
        np.indices(scan.data.shape)[3] < 3 + np.arange(4)[:, None, None, None]
    ).view("u1")
    (mask,) = export(
        tmp_path / "mask.dcm", replace(scan, data=inside, organs=ORGANS[:1])
    )
    words = ["segment", tmp_path / "scan", tmp_path / "a.dcm", "-n", 3, "--mask", mask]
    assert main([*map(str, words), "-q"]) == 0
    np.testing.assert_array_equal(read(tmp_path / "a.dcm")[0].data > 0, inside)


@pytest.mark.parametrize(
    "flags", [["--all-iterations"], ["--axes", "TYX"], ["-n", "70000"]]
)
def test_what_a_seg_cannot_hold_is_refused_before_the_run(
    tmp_path, capsys, monkeypatch, flags
):
    monkeypatch.setattr("napari_isf.cli.segment.Run", None)
    source = series(tmp_path / "scan", [0, 2, 4])
    assert (
        main(["segment", str(source), str(tmp_path / "a.dcm"), "-n", "4", *flags]) == 1
    )
    assert "Use .nii.gz" in capsys.readouterr().err


def test_a_seg_needs_a_dicom_source(tmp_path):
    np.save(tmp_path / "a.npy", FRAMES)
    with pytest.raises(FileError, match="needs the DICOM series"):
        export(tmp_path / "a.dcm", read(tmp_path / "a.npy")[0])


@pytest.mark.parametrize(
    ("name", "count"), [("dicom_ct", 300), ("dicom_two_echoes", 40)]
)
def test_supervoxels_of_real_series_as_a_seg(tmp_path, data, name, count):
    flags = ["-n", str(count), "-q", "--iterations", "1", "--series", "1"]
    for output in (outputs := [tmp_path / "a.dcm", tmp_path / "a.nii"]):
        assert main(["segment", str(data / "formats" / name), str(output), *flags]) == 0
    seg, nifti = (read(output)[0] for output in outputs)
    np.testing.assert_array_equal(seg.data, nifti.data)
    volume = highdicom.seg.segread(outputs[0]).get_volume(combine_segments=True)
    np.testing.assert_array_equal(
        np.bincount(volume.array.ravel()), np.bincount(seg.data.ravel())
    )


def test_a_typed_voxel_size_leaves_the_labels_on_their_frames(tmp_path):
    source, flags = series(tmp_path / "scan", [0, 2, 4]), ["--spacing", "1", "2", "3"]
    for output in (outputs := [tmp_path / "a.dcm", tmp_path / "a.nii"]):
        assert main(["segment", str(source), str(output), "-n", "9", "-q", *flags]) == 0
    np.testing.assert_array_equal(*(read(output)[0].stored for output in outputs))
