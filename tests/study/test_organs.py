"""Nothing that is done in one case changes what another case's voxels mean."""

from functools import partial
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import (
    BOTH,
    LARGE,
    SHAPE,
    SMALL,
    TINY,
    Visit,
    created,
    nifti,
    noise,
    seg_nrrd,
    sizes_in,
    study_command,
)

from napari_isf.document.commands.organ_list import AddOrgan, DeleteOrgan, EditOrgan
from napari_isf.study.organs import renamed
from napari_isf.study.study_file import change_study, load_study, path_in

PARTS = {"liver": LARGE, "spleen": SMALL, "Left kidney": TINY}
SIZES = {"liver": 240, "spleen": 24, "Left kidney": 8}


def scans(folder, names="abc"):
    return {
        n: nifti(folder / f"{n}.nii.gz", noise(seed)) for seed, n in enumerate(names)
    }


@pytest.fixture
def folder(tmp_path):
    """Case a is done, with a liver and a spleen."""
    first = scans(tmp_path / "scans")["a"]
    seg_nrrd(first.with_name("a.seg.nrrd"), {"liver": LARGE, "spleen": SMALL}, first)
    created(first.parent)
    return first.parent


def name(visit, value, text):
    return visit.do(EditOrgan(value, {"name": text}))


def test_named_masks_are_joined_by_name_in_any_order(tmp_path):
    files = scans(folder := tmp_path / "scans", "abcdef")
    for (case, scan), order in zip(files.items(), permutations(PARTS), strict=True):
        spelled = {
            n if case == "a" else n.upper().replace(" ", "_"): PARTS[n] for n in order
        }
        seg_nrrd(folder / f"{case}.seg.nrrd", spelled, scan)
    created(folder)
    assert sizes_in(folder) == dict.fromkeys(files, SIZES)
    seg_nrrd(folder / "a.seg.nrrd", dict(reversed(PARTS.items())), files["a"])
    assert sizes_in(folder)["a"] == SIZES


@pytest.mark.parametrize("base", [0, 100_000, 2**40])
def test_bare_numbers_of_any_size_are_alike_in_all_cases(tmp_path, base):
    scans(folder := tmp_path / "scans", "ab")
    nifti(folder / "a_mask.nii.gz", np.uint64(SMALL * (base + 2)))
    assert study_command("create", folder, "--masks", "done") == 0
    Visit(folder, "a").save()
    nifti(folder / "c.nii.gz", noise())
    nifti(folder / "c_mask.nii.gz", np.uint64((BOTH > 0) * (BOTH + np.uint64(base))))
    assert study_command("create", folder, "--masks", "done") == 0
    first, second = f"organ {base + 1}", f"organ {base + 2}"
    assert sizes_in(folder) == {"a": {second: 24}, "c": {first: 240, second: 24}}


def test_a_name_never_takes_the_number_of_a_bare_label(tmp_path):
    files = scans(folder := tmp_path / "scans", "ab")
    seg_nrrd(folder / "a.seg.nrrd", {"spleen": SMALL}, files["a"])
    nifti(folder / "b_mask.nii.gz", np.uint8(LARGE))
    created(folder)
    assert sizes_in(folder) == {"a": {"spleen": 24}, "b": {"organ 1": 240}}


def test_a_first_name_reaches_every_case(tmp_path):
    scans(folder := tmp_path / "scans", "ab")
    for case in "ab":
        nifti(folder / f"{case}_mask.nii.gz", BOTH)
    created(folder)
    name(Visit(folder, "b"), 1, "liver").save()
    assert sizes_in(folder) == {case: {"liver": 240, "organ 2": 24} for case in "ab"}


def test_a_deleted_organs_number_does_not_bring_back_its_meaning(tmp_path):
    scans(folder := tmp_path / "scans", "ab")
    nifti(folder / "a_mask.nii.gz", BOTH)
    created(folder)
    visit = Visit(folder, "b").do(DeleteOrgan(2)).do(AddOrgan(2)).paint(2, TINY).save()
    name(visit, 2, "tumour").save()
    assert sizes_in(folder) == {
        "a": {"organ 1": 240, "organ 2": 24},
        "b": {"tumour": 8},
    }


def test_swapping_two_names_mends_only_that_case(folder):
    visit = Visit(folder, "b").paint(1, SMALL).paint(2, LARGE).save()
    name(name(visit, 1, "spleen").save(), 2, "liver").save()
    assert sizes_in(folder) == {case: {"liver": 240, "spleen": 24} for case in "ab"}


def test_renaming_in_all_cases_can_join_two_organs(folder):
    study = name(Visit(folder, "b").paint(2, TINY), 2, "Milz").save().study
    assert sizes_in(folder)["a"] == {"liver": 240, "spleen": 24}
    old, new = (study.organs[value].identity for value in (2, 3))
    change_study(study.path, partial(renamed, identity=old, name="Milz", absorbs=new))
    assert sizes_in(folder) == {"a": {"liver": 240, "Milz": 24}, "b": {"Milz": 8}}
    change_study(study.path, partial(renamed, identity=old, name="liver"))
    assert sizes_in(folder) == {"a": {"liver": 264}, "b": {"liver": 8}}


def test_an_organ_of_one_case_keeps_its_number_when_renamed(folder):
    visit = name(Visit(folder, "b").do(AddOrgan(3)).paint(3, TINY), 3, "tumor").save()
    organs = name(visit, 3, "tumour").save().study.organs
    assert {v: o.name for v, o in organs.items()} == {
        1: "liver",
        2: "spleen",
        3: "tumour",
    }


def test_work_keeps_its_meaning_if_the_studys_file_is_made_anew(folder):
    Visit(folder, "b").paint(2, TINY).save()
    path_in(folder).unlink()
    seg_nrrd(
        folder / "a.seg.nrrd", {"spleen": SMALL, "liver": LARGE}, folder / "a.nii.gz"
    )
    created(folder)
    Visit(folder, "b").save()
    assert sizes_in(folder)["b"] == {"spleen": 8}


NAMES = st.sampled_from(["liver", "spleen", "kidney", "tumour"])
ACTIONS = st.tuples(
    st.sampled_from("abc"),
    st.sampled_from(
        ["add", "add", "rename", "delete", "paint", "save", "save", "open"]
    ),
    NAMES,
    st.integers(0, SHAPE[0] - 1),
)


@settings(max_examples=40)
@given(st.lists(ACTIONS, min_size=8, max_size=30))
def test_each_case_exports_what_its_window_last_showed(tmp_path_factory, actions):
    """Three windows are open at once."""
    scans(folder := tmp_path_factory.mktemp("study").resolve() / "scans")
    created(folder)
    visits, shown = {case: Visit(folder, case) for case in "abc"}, {}
    for case, visit in visits.items():
        name(visit, 1, {"a": "liver", "b": "spleen", "c": "liver"}[case])
    for case, action, text, number in [*actions, *((c, "save", "", 0) for c in "abc")]:
        visit, plane = visits[case], np.indices(SHAPE)[0] == number
        values = list(visit.labelling.organs)
        value = values[number % len(values)] if values else None
        if action == "add":
            value = visit.labelling.free_value()
            name(visit.do(AddOrgan(value)), value, text).paint(value, plane)
        elif action == "rename" and value:
            name(visit, value, text)
        elif action == "delete" and value:
            visit.do(DeleteOrgan(value))
        elif action == "paint" and value and visit.labelling.organs[value].is_named:
            visit.paint(value, plane)
        elif action == "open":
            visits[case] = Visit(folder, case)
        elif action == "save":
            labelling, shown[case] = visit.save().labelling, {}
            for value, count in labelling.counts.items():
                text = labelling.organs[value].name
                shown[case][text] = shown[case].get(text, 0) + count
            assert sizes_in(folder) == shown
    names = [organ.name for organ in load_study(path_in(folder)).organs.values()]
    assert len(set(names)) == len(names)
