"""Studies whose organs overlap, or whose masks hold objects."""

import json

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from phantoms import body, dice
from scipy import ndimage
from studies import LARGE, SMALL, Visit, created, nifti, noise, sizes_in, study_command

from napari_isf.document.commands.growing import Accept
from napari_isf.document.commands.objects import SplitIntoObjects
from napari_isf.document.commands.organ_list import EditOrgan, MoveOrgan
from napari_isf.study.organs import renamed
from napari_isf.study.study_file import change_study, path_in

INNER = ndimage.binary_erosion(LARGE)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "scans"


def case(folder, name, image=None, **masks):
    nifti(folder / name / "ct.nii.gz", noise() if image is None else image)
    for organ, mask in masks.items():
        nifti(folder / name / f"segmentations/{organ}.nii.gz", mask.astype(np.uint16))


def training_set(folder):
    out = folder.with_name("set")
    assert study_command("export", folder, out, "--layout", "nnunet") == 0
    files = sorted((out / "labelsTr").iterdir())
    labels = [np.asarray(nibabel.load(path).dataobj).T for path in files]
    return json.loads((out / "dataset.json").read_text()), labels


def test_a_tumour_in_a_liver_gives_the_regions_of_nnunets_manual(folder):
    case(folder, "a", liver=LARGE)
    case(folder, "b", liver=LARGE, cancer=INNER)
    created(folder)
    content, labels = training_set(folder)
    assert list(content["labels"].items()) == [
        ("background", 0),
        ("liver", [1, 2]),
        ("cancer", 2),
    ]
    assert content["regions_class_order"] == [1, 2]
    np.testing.assert_array_equal(labels, [LARGE, np.uint8(LARGE) + INNER])


@given(st.integers(0, 999), st.booleans())
def test_each_region_is_its_whole_organ_by_nnunets_rules(
    tmp_path_factory, seed, ignores
):
    """The rules are those of LabelManager, in nnunetv2 2.8.1."""
    folder = tmp_path_factory.mktemp("study") / "scans"
    rng = np.random.default_rng(seed)
    names = ["liver", "cyst", "vessel", *["ignore"] * ignores]
    cases = [
        {name: rng.random(LARGE.shape) < rng.uniform(0.05, 0.6) for name in names}
        for _ in "ab"
    ]
    for name, masks in zip("ab", cases, strict=True):
        case(folder, name, **masks)
    created(folder)
    content, labels = training_set(folder)
    regions = {
        k: v for k, v in content["labels"].items() if k not in ("background", "ignore")
    }
    used = sorted({0, *np.hstack(list(regions.values())).tolist()})
    assert used == list(range(len(used)))
    assert content["labels"].get("ignore") == (len(used) if ignores else None)
    for found, masks in zip(labels, cases, strict=True):
        ignored = masks.get("ignore", np.zeros(found.shape, bool))
        np.testing.assert_array_equal(found == len(used), ignored)
        predicted = np.zeros_like(found)
        for (name, region), value in zip(
            regions.items(), content["regions_class_order"], strict=True
        ):
            np.testing.assert_array_equal(
                np.isin(found, region), masks[name] & ~ignored
            )
            predicted[np.isin(found, region)] = value
        assert np.isin(predicted[np.isin(found, region)], region).all()
    assert len(set(content["regions_class_order"])) == len(regions)


@pytest.mark.parametrize("ending", ["nii.gz", "seg.nrrd", "ome.zarr"])
def test_exported_layers_make_the_same_study_again(folder, ending):
    case(folder, "a", liver=LARGE, cancer=INNER, spleen=SMALL)
    created(folder)
    again = folder.with_name("again")
    nifti(again / "images/a.nii.gz", noise())
    assert study_command("export", folder, again / "masks", "--format", ending) == 0
    created(again)
    sizes = {"liver": LARGE.sum(), "cancer": INNER.sum(), "spleen": SMALL.sum()}
    assert sizes_in(again) == sizes_in(folder) == {"a": sizes}


def test_a_new_case_gets_the_layers_and_a_begun_one_keeps_its_own(folder):
    case(folder, "a", liver=LARGE, spleen=SMALL)
    case(folder, "b", liver=LARGE, spleen=SMALL)
    case(folder, "c")
    created(folder)
    Visit(folder, "b").save()
    first = Visit(folder, "a")
    first.do(MoveOrgan(spleen := first.value_of("spleen"), 1)).save()
    assert [Visit(folder, name).labelling.layer_of(spleen) for name in "abc"] == [
        1,
        0,
        1,
    ]


def test_two_organs_of_different_layers_become_one_and_take_from_no_other(folder):
    case(folder, "a", liver=LARGE, cancer=INNER, spleen=SMALL)
    study = created(folder)
    Visit(folder, "a").save()
    cancer = next(o for o in study.organs.values() if o.name == "cancer")
    change_study(path_in(folder), lambda now: renamed(now, cancer.identity, "spleen"))
    assert sizes_in(folder) == {
        "a": {"liver": LARGE.sum(), "spleen": (SMALL | INNER).sum()}
    }


def test_objects_keep_their_numbers_beside_an_organ_of_their_name(folder):
    case(folder, "a", liver=LARGE | SMALL, spleen=INNER)
    created(folder)
    visit = Visit(folder, "a")
    visit.do(SplitIntoObjects(liver := visit.value_of("liver"), (0, 1, 2), (1, 1, 1)))
    objects = np.asarray(visit.labelling.map_of(-liver))
    visit.do(EditOrgan(liver, {"name": "spleen"})).save()
    labelling = Visit(folder, "a").labelling
    np.testing.assert_array_equal(labelling.map_of(min(labelling.layers)), objects)
    assert sorted(labelling.counts.values()) == [INNER.sum(), (LARGE | SMALL).sum()]


def test_masks_with_thousands_of_cells_are_objects_in_every_case(folder):
    cells = np.kron(np.arange(3200).reshape(8, 20, 20), np.ones((2, 4, 4), int))
    cells, shape, out = cells.astype(np.uint16), cells.shape, folder.with_name("out")
    for name, mask in {"a": cells, "b": cells % 7}.items():
        nifti(folder / f"images/{name}.nii.gz", noise(0, shape))
        nifti(folder / f"masks/{name}.nii.gz", mask)
    assert [organ.name for organ in created(folder).organs.values()] == ["objects"]
    assert study_command("export", folder, out) == 0
    np.testing.assert_array_equal(
        nibabel.load(out / "b.nii.gz").get_fdata().T, cells % 7
    )
    assert Visit(folder, "a").labelling.map_of(-1).value_count == 3199


def test_a_proposal_lets_organs_overlap_as_the_examples_do(folder):
    (image, truth), (other, wanted) = body(0), body(1)
    case(
        folder,
        "a",
        image,
        left=truth == 1,
        right=truth == 2,
        both=np.isin(truth, (1, 2)),
    )
    case(folder, "b", other)
    created(folder)
    assert study_command("propose", folder) == 0
    visit = Visit(folder, "b").do(Accept())
    for name, values in {"left": [1], "right": [2], "both": [1, 2]}.items():
        organ = visit.labelling.organs[visit.value_of(name)]
        found = np.equal(visit.labelling.map_of(organ.layer), organ.value)
        assert dice(visit.scan.geometry.to_stored(found), np.isin(wanted, values)) > 0.9
