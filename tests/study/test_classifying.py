"""Proposals by looks, for what lies anywhere."""

from dataclasses import replace

import numpy as np
import pytest
from phantoms import dice, strokes, tissues
from studies import Visit, created, png, study_command

from napari_isf._utils.boxes import whole
from napari_isf.document.commands.classifying import LabelTheRest, MarkBackground
from napari_isf.document.crop import Crop
from napari_isf.document.preview import preview_of
from napari_isf.study.cases import State
from napari_isf.study.study_file import change_study, load_study, path_in


@pytest.fixture
def truths(tmp_path):
    found = {}
    for seed, name in enumerate("abc"):
        image, found[name] = tissues((100 + 10 * seed, 120), seed)
        png(tmp_path / f"{name}.png", np.uint8((image + 50).clip(0, 255)))
    return found


def worst_dice(folder, name, truth):
    labelling = Visit(folder, name).labelling
    assert not labelling.counts
    preview, found = preview_of(labelling), np.zeros_like(truth)
    found[preview.box] = preview.values
    return min(dice(found == value, truth == value) for value in (1, 2))


def test_looks_find_what_place_cannot(tmp_path, truths):
    png(tmp_path / "masks/a.png", truths["a"])
    created(tmp_path)
    assert study_command("propose", tmp_path, "--by", "looks") == 0
    assert load_study(path_in(tmp_path)).proposes_by == "looks"
    assert min(worst_dice(tmp_path, name, truths[name]) for name in "bc") > 0.85


def test_the_marks_of_unfinished_cases_teach(tmp_path, truths):
    created(tmp_path)
    for name in "ab":
        visit, truth = Visit(tmp_path, name), truths[name]
        marks, crop = strokes(truth), Crop(whole(truth.shape), (0, 1))
        visit.labelling = visit.labelling.listing([1, 2])
        for value in (1, 2):
            mask = np.zeros(truth.shape, bool)
            mask[tuple(np.transpose(marks[value]))] = True
            visit.paint(value, mask)
        visit.do(LabelTheRest(crop, 0, "both"))
        visit.do(MarkBackground(crop, 0, np.array(marks[0]))).save(is_done=False)
    study = change_study(path_in(tmp_path), lambda s: replace(s, proposes_by="looks"))
    assert study.cases["a"].state is State.IN_PROGRESS
    assert study_command("propose", tmp_path) == 0
    assert worst_dice(tmp_path, "c", truths["c"]) > 0.8


def test_an_unlike_case_is_named_and_passed_over(tmp_path, truths, capsys):
    png(tmp_path / "masks/a.png", truths["a"])
    png(
        tmp_path / "b.png", np.random.default_rng(0).integers(0, 255, (40, 40, 3), "u1")
    )
    created(tmp_path)
    assert study_command("propose", tmp_path, "--by", "looks") == 1
    assert "one channel, but this one has 3" in capsys.readouterr().err
    assert worst_dice(tmp_path, "c", truths["c"]) > 0.85
