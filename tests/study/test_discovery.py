"""From the layouts that people have to the table of cases."""

import json
from dataclasses import replace

import numpy as np
import pytest
import SimpleITK
import tifffile
from dicoms import write_file, write_series
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from studies import (
    BOTH,
    LARGE,
    SMALL,
    TINY,
    Visit,
    created,
    found_in,
    nifti,
    noise,
    png,
    sizes_in,
    study_command,
)

from napari_isf._utils.threads import Workers
from napari_isf.document.organs import Organ
from napari_isf.io.export import export
from napari_isf.io.reading import read
from napari_isf.io.scan import Scan
from napari_isf.study.cases import Study
from napari_isf.study.creating import add_cases
from napari_isf.study.discovery.finding import find_cases
from napari_isf.study.study_file import load_study, path_in
from napari_isf.study.table import Role, Row

ONE, TWO = "1=organ 1", "1=organ 1; 2=organ 2"
CONTENTS = {"1": np.uint8(LARGE), "2": BOTH, "thin": noise()[:5]}


def write(folder, names):
    """Each is a scan; or with =1 or =2, a mask with so many labels."""
    for seed, word in enumerate(names.split()):
        name, _, kind = word.partition("=")
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        voxels = CONTENTS.get(kind, noise(seed))
        if ".nii" in name:
            nifti(path, voxels)
        elif name.endswith((".png", ".jpg")):
            png(path, np.uint8(voxels[2]))
        elif name.endswith(".tif"):
            tifffile.imwrite(path, voxels[2])
        elif name.endswith((".mha", ".nrrd")):
            SimpleITK.WriteImage(SimpleITK.GetImageFromArray(voxels), path)
        elif name.endswith("/"):
            write_series(path, voxels)
        else:
            path.write_text("text")


def table_of(folder, **options):
    """Each file's case and meaning, or else its role."""
    return {
        row.file.relative_to(folder).as_posix(): (
            f"{row.case} {row.role}: {row.meaning}".strip(": ")
            if row.role in (Role.IMAGE, Role.MASK)
            else row.role.value
        )
        for row in found_in(folder, **options)
    }


LAYOUTS = {
    "flat": {
        "k1.nii.gz": "k1 image",
        "k1_seg.nii.gz=1": f"k1 mask: {ONE}",
        "k2.mha": "k2 image",
        "k10.nii.gz": "k10 image",
        "k_1_2_mask.nii=1": "ignore",
        "notes.txt": "ignore",
    },
    "masks of other cases": {
        "k_1.png": "k_1 image",
        "k_1_2_mask.png=1": "ignore",
        "k_12_mask.png=1": "ignore",
    },
    "the same names in each folder": {
        "a/image.png": "a image",
        "a/truth.png=1": f"a mask: {ONE}",
        "b/image.png": "b image",
    },
    "Analyze": {"a.hdr": "a image", "a.img": "ignore", "b.img": "b image"},
    "LiTS": {
        "volume-1.nii": "volume-1 image",
        "volume-12.nii": "volume-12 image",
        "segmentation-12.nii=2": f"volume-12 mask: {TWO}",
    },
    "organs in the names, as they are spelled": {
        "p1.nii": "p1 image",
        "p1_Hígado_mask.nii=1": "p1 mask: Hígado",
        "p1_vertebra_L1.nii=1": "p1 mask: vertebra L1",
        "p2.nii": "p2 image",
        "LeftKidneyMask_p2.nii=1": "p2 mask: LeftKidney",
    },
    "a name that has several labels anywhere is no organ's": {
        "a.nii": "a image",
        "a_lesions.nii=2": f"a mask: {TWO}",
        "b.nii": "b image",
        "b_lesions.nii=1": f"b mask: {ONE}",
    },
    "words of a version are no organ's": {
        "a.nii": "a image",
        "a_seg_v2_final.nii=1": f"a mask: {ONE}",
    },
    "a word within a name is no mask's": {
        "segment_1.tif": "segment_1 image",
        "Segal_masked.tif": "Segal_masked image",
    },
    "folders of images and masks": {
        "images/21.jpg": "21 image",
        "images/21_left.jpg": "21_left image",
        "masks/21_left.png=1": f"21_left mask: {ONE}",
    },
    "a folder for each organ": {
        "images/a.png": "a image",
        "masks/disc/a.png=1": "a mask: disc",
        "cup_masks/a.png=1": "a mask: cup",
    },
    "train and test": {
        "test/images/a.png": "test image",
        "train/images/a.png": "train_a image",
        "train/masks/a.png=2": f"train_a mask: {TWO}",
        "train/images/b.png": "train_b image",
    },
    "nnU-Net": {
        "imagesTr/la_003_0000.nii.gz": "la_003 image: channel 0",
        "imagesTr/la_003_0001.nii.gz": "la_003 image: channel 1",
        "labelsTr/la_003.nii.gz=1": f"la_003 mask: {ONE}",
        "imagesTs/la_9_0000.nii.gz": "la_9 image: channel 0",
    },
    "cases with four digits": {
        "imagesTr/amos_0000.nii.gz": "amos_0000 image: channels",
        "imagesTr/amos_0001.nii.gz": "amos_0001 image: channels",
        "labelsTr/amos_0001.nii.gz=1": f"amos_0001 mask: {ONE}",
    },
    "TotalSegmentator": {
        "1/ct.nii.gz": "1 image: ct",
        "1/liver.nii.gz=1": "1 mask: liver",
        "1/segmentations/rib_left_1.nii.gz=1": "1 mask: rib left 1",
        "1/segmentations/vertebrae_T1.nii.gz=1": "1 mask: vertebrae T1",
        "1/preview_total.png": "ignore",
    },
    "BraTS": {
        "b1/b1_t1.nii": "b1 image: t1",
        "b1/b1_t2.nii": "b1 image: t2",
        "b1/b1_flair.nii": "b1 image: flair",
        "b1/b1_seg.nii=2": f"b1 mask: {TWO}",
    },
    "modalities on two grids": {
        "p/t1.nii=thin": "p_t1 image: t1",
        "p/t2.nii": "p_t2 image: t2",
        "p/tumour.nii=1": "p_t2 mask: tumour",
    },
    "modalities with masks of their own": {
        "p_t1.nii": "p_t1 image: t1",
        "p_t1_seg.nii=1": f"p_t1 mask: {ONE}",
        "p_t2.nii": "p_t2 image: t2",
        "p_t2_seg.nii=1": f"p_t2 mask: {ONE}",
    },
    "time points": {f"c_t{t}.nii": f"c_t{t} image" for t in (1, 2, 3)},
    "ACDC": {
        "p1/p1_frame01.nii": "p1_frame01 image",
        "p1/p1_frame01_gt.nii=2": f"p1_frame01 mask: {TWO}",
        "p1/p1_frame12.nii": "p1_frame12 image",
        "p1/p1_frame12_gt.nii=2": f"p1_frame12 mask: {TWO}",
        "p2/p2_frame01.nii": "p2 image",
        "p2/p2_frame09_gt.nii=2": "ignore",
    },
    "visits": {
        "p1/visit1/ct.nii": "p1_visit1 image: ct",
        "p1/visit1/liver.nii=1": "p1_visit1 mask: liver",
        "p1/visit2/ct.nii": "p1_visit2 image: ct",
        "p2/visit1/ct.nii": "p2 image: ct",
        "p2/visit2/liver.nii=1": "ignore",
        "p3/ct_mask.nii=1": "ignore",
    },
    "masks apart from the patients' folders": {
        "p1/ct.nii": "p1 image: ct",
        "labels/p1.nii=2": f"p1 mask: {TWO}",
    },
    "a folder for each kind": {
        "ct/ann.nii": "ct_ann image: ct",
        "ct/bob.nii": "ct_bob image: ct",
        "liver/ann.nii=1": "ct_ann mask: liver",
    },
    "folders of unknown names": {
        "originals/a.png": "originals_a image",
        "originals/b.png": "originals_b image",
        "drawn/a.png=2": f"originals_a mask: {TWO}",
    },
    "BIDS": {
        "sub-01/ses-a/anat/sub-01_ses-a_T1w.nii": "sub-01_ses-a image: T1w",
        "sub-01/ses-a/anat/sub-01_ses-a_T2w.nii": "sub-01_ses-a image: T2w",
        "sub-01/ses-b/anat/sub-01_ses-b_T1w.nii": "sub-01_ses-b image: T1w",
        "derivatives/x/sub-01/ses-a/anat/sub-01_ses-a_T2w_label-cord_dseg.nii=1": (
            "sub-01_ses-a mask: cord"
        ),
        "derivatives/y/sub-01/ses-b/anat/sub-01_ses-b_desc-brain_mask.nii=1": (
            "sub-01_ses-b mask: brain"
        ),
        "derivatives/y/sub-01/anat/sub-01_space-MNI_desc-brain_mask.nii=1": "ignore",
        "derivatives/y/sub-01/anat/sub-01_desc-preproc_T1w.nii": "ignore",
    },
    "MONAI Label": {
        "a.nii.gz": "a image",
        "labels/final/a.nii.gz=2": f"a mask: {TWO}",
        "labels/original/a.nii.gz=2": "ignore",
    },
    "Cellpose": {
        "well.tif": "well image",
        "well_cp_masks.tif=1": f"well mask: {ONE}",
        "well_flows.tif": "ignore",
    },
    "a mask of either scan": {
        "p/before.nii": "p_before image",
        "p/later.nii": "p_later image",
        "p/seg.nii=1": "?",
    },
    "two people's masks": {
        "p/ct.nii": "p image: ct",
        "p/ann_seg.nii=2": f"p mask: {TWO}",
        "p/bob_seg.nii=2": "?",
    },
    "a mask that holds no labels": {"a.nii": "a image", "a_mask.nii": "?"},
}


@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(tmp_path, layout):
    write(tmp_path, " ".join(layout))
    assert table_of(tmp_path) == {k.split("=")[0]: v for k, v in layout.items()}
    assert all(row.note for row in found_in(tmp_path) if row.role in ("ignore", "?"))


def test_cases_come_in_natural_order(tmp_path):
    write(tmp_path, "k10.png k2.png k1.png .k3.png")
    assert list(created(tmp_path).cases) == ["k1", "k2", "k10"]


def test_a_series_at_any_depth_is_named_after_its_patients_folder(tmp_path):
    write(tmp_path, "a/series/ b/ empty/x.txt")
    assert list(created(tmp_path).cases) == ["a", "b"]


def test_pictures_are_stacked_only_if_asked(tmp_path):
    for z in range(5):
        png(tmp_path / f"cell/z{z}.png", np.uint8(noise()[z]))
        png(tmp_path / f"cell/masks/z{z}.png", BOTH[z])
    assert find_cases(tmp_path, Study(path_in(tmp_path)), Workers()).may_stack
    assert len(created(tmp_path).cases) == 5
    assert table_of(tmp_path, stacks=True) == {
        "cell": "cell image",
        "cell/masks": f"cell mask: {TWO}",
    }


def test_each_dicom_series_is_a_case_and_a_seg_finds_its_own(tmp_path):
    folder = tmp_path / "scans"
    write_series(folder / "p1/DICOM", noise(1))
    (first,) = read(folder / "p1/DICOM")
    liver = first.geometry.to_shown(np.uint8(LARGE))
    export(folder / "p1/liver.nii.gz", Scan(liver, "ZYX", first.geometry, organs=()))
    for number in (1, 2):
        for file in write_series(
            tmp_path / "new", noise(number), SeriesInstanceUID=f"2.25.7{number}"
        ).iterdir():
            (folder / "p2").mkdir(exist_ok=True)
            file.rename(folder / "p2" / f"{number}{file.name}")
    second = read(folder / "p2")[1]
    labels = second.geometry.to_shown(np.uint8(SMALL))
    seg = Scan(
        labels,
        "ZYX",
        second.geometry,
        organs=(Organ.numbered(1, "Tumour"),),
        dicom_frames=second.dicom_frames,
    )
    (folder / "p2/contours").mkdir()
    export(folder / "p2/contours/1.dcm", seg)
    write_file(folder / "p2/report.dcm", kind="1.2.840.10008.5.1.4.1.1.88.11")
    assert table_of(folder)["p2/report.dcm"] == "ignore"
    assert list(created(folder).cases) == ["p1", "p2_series 1", "p2_series 2"]
    assert sizes_in(folder) == {
        "p1": {"liver": pytest.approx(240 * 0.7)},
        "p2_series 2": {"Tumour": pytest.approx(24 * 0.7)},
    }


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("dataset.json", {"labels": {"background": 0, "gland": 1, "Lesion": 2}}),
        ("dataset.json", {"labels": {"0": "background", "1": "gland", "2": "Lesion"}}),
        ("labels.txt", "1 gland 9 9 9 0\n2 Lesion 8 8 8 0\n3 other 7 7 7 0"),
        ("dseg.tsv", "index\tname\n1\tgland\n2\tLesion"),
        (
            "datastore_v2.json",
            {
                "objects": {
                    "a_dseg": {
                        "labels": {
                            "labels": {
                                "info": {
                                    "label_info": [
                                        {"name": "gland", "idx": 1},
                                        {"name": "Lesion", "idx": 2},
                                    ]
                                }
                            }
                        }
                    }
                }
            },
        ),
    ],
)
def test_a_table_above_the_masks_names_their_labels(tmp_path, name, content):
    write(folder := tmp_path / "scans", "a.nii labels/a_dseg.nii=2")
    text = content if isinstance(content, str) else json.dumps(content)
    (folder / name).write_text(text)
    created(folder)
    assert sizes_in(folder) == {"a": {"gland": 240, "Lesion": 24}}


def test_the_decathlons_fourth_axis_holds_channels(tmp_path):
    folder, out = tmp_path / "Task05", tmp_path / "out"
    nifti(folder / "imagesTr/p_00.nii.gz", np.stack([noise(0), noise(1)]))
    nifti(folder / "labelsTr/p_00.nii.gz", BOTH)
    (folder / "dataset.json").write_text('{"modality": {"0": "T2", "1": "ADC"}}')
    for source, target in ((folder, out), (out, tmp_path / "again")):
        created(source)
        assert study_command("export", source, target, "--layout", "nnunet") == 0
        content = json.loads((target / "dataset.json").read_text())
        assert content["channel_names"] == {"0": "T2", "1": "ADC"}
        second = SimpleITK.ReadImage(target / "imagesTr/p_00_0001.nii.gz")
        assert np.array_equal(SimpleITK.GetArrayFromImage(second), noise(1))


def test_cellposes_pickle_is_passed_over_unread(tmp_path):
    write(tmp_path, "well.tif well_cp_masks.tif=2")
    np.save(tmp_path / "well_seg.npy", {"masks": BOTH[2]}, allow_pickle=True)
    assert table_of(tmp_path)["well_seg.npy"] == "ignore"


@pytest.mark.parametrize("ending", [".nii.gz", ".tif", ".ome.tif", ".png", ".nrrd"])
def test_our_own_exports_are_known_by_their_content(tmp_path, ending):
    write(tmp_path, " ".join(f"images/{name}.png" for name in "abc"))
    (scan,) = read(tmp_path / "images/a.png")
    noisy = np.uint8(noise()[0] % 3)  # Its values alone would pass for an image's.
    for name, content in {"a": "organs", "b": "supervoxels"}.items():
        labels = Scan(
            noisy, "YX", scan.geometry, organs=(), made_by={"content": content}
        )
        export(tmp_path / f"images/{name}_x{ending}", labels)
    table = table_of(tmp_path)
    assert table[f"images/a_x{ending}"] == f"a mask: {TWO}"
    assert table[f"images/b_x{ending}"] == "ignore"


def test_a_grey_or_a_colour_has_one_meaning_in_all_cases(tmp_path):
    def add(folder, name, values):
        png(folder / f"{name}.png", np.uint8(noise()[0]))
        png(folder / f"{name}_mask.png", np.uint8(values)[BOTH[2]])
        assert study_command("create", folder, "--masks", "done") == 0

    add(tmp_path / "greys", "a", (0, 255, 128))
    add(tmp_path / "greys", "b", (0, 255, 0))
    assert sizes_in(tmp_path / "greys")["b"] == {"organ 255": 40}
    add(tmp_path / "binary", "a", (0, 255, 0))
    add(tmp_path / "binary", "b", (0, 1, 0))
    add(tmp_path / "binary", "c", (0, 255, 128))
    assert [s["organ 1"] for s in sizes_in(tmp_path / "binary").values()] == [40] * 3
    folder, colors = tmp_path / "palettes", [[0, 0, 0], [9, 99, 9], [99, 9, 9]]
    for name, order in {"a": [0, 1, 2], "b": [0, 2, 1]}.items():
        png(folder / f"{name}.png", np.uint8(noise()[0]))
        mask = Image.fromarray(np.uint8(order)[BOTH[2]])
        mask.putpalette(np.uint8(colors)[order].tobytes())
        mask.save(folder / f"{name}_mask.png")
    created(folder)
    assert list(sizes_in(folder).values()) == [{"#096309": 40, "#630909": 12}] * 2


def test_a_lesion_within_its_organ_leaves_both_whole(tmp_path, capsys):
    nifti((folder := tmp_path / "scans") / "a/ct.nii.gz", noise())
    nifti(folder / "a/lesion.nii.gz", np.uint8(TINY))
    nifti(folder / "a/liver.nii.gz", np.uint8(LARGE | TINY))
    created(folder)
    assert sizes_in(folder) == {"a": {"lesion": 8, "liver": 248}}
    assert not capsys.readouterr().err


def test_an_ambiguous_folder_stops_and_its_table_can_be_corrected(tmp_path, capsys):
    write(folder := tmp_path / "scans", "p/before.nii p/later.nii p/seg.nii=2 x.txt")
    assert study_command("create", folder, "--masks", "done") == 1
    said = capsys.readouterr().err
    assert all(part in said for part in ("p_before or p_later", "x.txt", "isf-cases"))
    assert not path_in(folder).exists()
    table = folder / "isf-cases.csv"
    text = table.read_text("utf-8-sig")
    corrected = 'p_later,p\\seg.nii,Mask,"1=liver, left; 2=spleen"'
    table.write_text(text := text.replace(",p/seg.nii,?,", corrected), "utf-16")
    assert study_command("create", folder) == 1
    assert table.read_text("utf-16") == text
    assert study_command("create", table, "--masks", "done") == 0
    assert sizes_in(folder) == {"p_later": {"liver, left": 240, "spleen": 24}}


def test_a_table_with_a_line_for_each_case(tmp_path):
    write(folder := tmp_path / "scans", "x/1.nii x/2.nii y/q.nii=1 y/r.nii=1")
    (folder / "t.csv").write_text(
        "My cases;;;\n\nCase ; Image T1;image T2;mask liver\n"
        "'=one;x/1.nii;x/2.nii;y/q.nii\ntwo;x/2.nii;x/1.nii;\n;;;\n"
    )
    assert study_command("create", folder / "t.csv", "--masks", "done") == 0
    assert sizes_in(folder) == {"'=one": {"liver": 240}}
    images = load_study(path_in(folder)).cases["two"].images
    assert images == (("../x/2.nii", 0, "T1"), ("../x/1.nii", 0, "T2"))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("name,path\na,a.nii", "no header"),
        ("case,file,role\na,b.nii,image", "line 2 names b.nii"),
        ("case,file,role\na,a.nii,picture", "line 2 has the role picture"),
        ("case,file,role\na,m.nii,mask", "has no image"),
        ("case,file,role\n,a.nii,image", "Name its case"),
        ("case,file,role,meaning\na,a.nii,image\na,m.nii,mask,1=x; 1=y", "one name"),
        ("case,file,role,meaning\na,a.nii,image\na,m.nii,mask,x=1", "Write its"),
    ],
)
def test_a_faulty_table_is_explained(tmp_path, capsys, lines, cause):
    write(tmp_path, "a.nii m.nii=1")
    (tmp_path / "t.csv").write_text(lines)
    assert study_command("create", tmp_path / "t.csv") == 1
    assert cause in capsys.readouterr().err
    assert not path_in(tmp_path).exists()


@pytest.mark.parametrize("layout", ["BIDS", "nnU-Net", "TotalSegmentator"])
def test_a_saved_table_makes_the_same_study_as_its_folder(tmp_path, layout):
    for name in ("direct", "saved"):
        write(tmp_path / name, " ".join(LAYOUTS[layout]))
    table = tmp_path / "table.csv"
    assert study_command("create", tmp_path / "saved", "--table", table) == 0
    assert not path_in(tmp_path / "saved").exists()
    assert study_command("create", table, tmp_path / "saved", "--masks", "done") == 0
    direct, saved = (
        created(tmp_path / "direct"),
        load_study(path_in(tmp_path / "saved")),
    )
    assert [c.images for c in direct.cases.values()] == [
        c.images for c in saved.cases.values()
    ]
    assert sizes_in(tmp_path / "direct", 0) == sizes_in(tmp_path / "saved", 0)


@given(
    st.lists(st.text("aA.:/\\ é\n", min_size=1, max_size=4), min_size=1, unique=True)
)
def test_any_names_give_each_case_a_file_of_its_own(tmp_path_factory, names):
    path = tmp_path_factory.mktemp("study").resolve() / "study.json"
    rows = [Row(path.parent / str(n), Role.IMAGE, name) for n, name in enumerate(names)]
    add_cases(path, rows, False)
    study = load_study(path)
    files = [study.work_of(case) for case in study.cases.values()]
    assert len({file.name.casefold() for file in files}) == len(names)
    assert {file.parent for file in files} == {path.parent}


def test_adding_scans_does_not_bring_back_what_a_table_ignored(tmp_path):
    write(tmp_path, "p/before.nii p/later.nii p/seg.nii=2 blurred.nii")
    rows = found_in(tmp_path)
    settled = [
        replace(row, role=Role.IGNORE) if row.case in ("", "blurred") else row
        for row in rows
    ]
    add_cases(path_in(tmp_path), settled, False)
    write(tmp_path, "q.nii")
    assert study_command("create", tmp_path) == 0
    assert list(load_study(path_in(tmp_path)).cases) == ["p_before", "p_later", "q"]


def test_each_image_of_a_file_is_a_case(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as file:
        for seed in (0, 1):
            file.write(noise(seed), metadata={"axes": "ZYX"})
    for seed, name in enumerate(created(tmp_path).cases):
        assert np.array_equal(Visit(tmp_path, name).scan.data, noise(seed))
    assert name == "a series 2"


@pytest.mark.parametrize("inner", ["images", "."])
def test_no_file_of_several_images_is_missed_among_plain_ones(tmp_path, inner):
    write(tmp_path, " ".join(f"{inner}/a{n}.ome.tif" for n in range(10, 30)))
    with tifffile.TiffWriter(tmp_path / inner / "a17.ome.tif") as file:
        for seed in (0, 1):
            file.write(noise(seed), metadata={"axes": "ZYX"})
    assert len(created(tmp_path).cases) == 21
    for seed in (0, 1):
        scan = Visit(tmp_path, f"a17 series {seed + 1}").scan
        assert np.array_equal(scan.data, noise(seed))
