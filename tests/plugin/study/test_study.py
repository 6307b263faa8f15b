import threading

import numpy as np
import pytest
from phantoms import body, dice, tissues
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from studies import Visit, created, nifti, pictures, png
from window import SHIFT

from napari_isf.io.errors import FileError
from napari_isf.io.stored import recovery
from napari_isf.io.stored.work_file import load_work
from napari_isf.plugin.qt.docks import study_widget
from napari_isf.plugin.study import open_case, proposer
from napari_isf.plugin.study.confirmation import Confirmation
from napari_isf.study.study_file import claim, load_study, path_in

NEXT, PREVIOUS, ENTER = Qt.Key.Key_PageDown, Qt.Key.Key_PageUp, Qt.Key.Key_Return


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "eyes"


@pytest.fixture
def truths(folder):
    return pictures(folder)


@pytest.fixture
def dock(user, folder, truths):
    """On eye0, whose mask is in progress."""
    created(folder, are_done=False)
    made = study_widget(user.viewer)
    made.open_folder(folder)
    user.settle()
    return made


def column(dock, number):
    model = dock.model
    return [model.data(model.index(row, number)) for row in range(model.rowCount())]


def go(user, key, keys=Qt.KeyboardModifier.NoModifier):
    user.key(key, keys)
    user.settle()


def saved(folder, name):
    return np.asarray(load_work(folder / f"isf-study/{name}.isf").labelling.label_map)


def test_from_a_folder_to_labels(user, folder, truths, choose_file, tmp_path):
    dock = study_widget(user.viewer)
    choose_file(folder)
    dock.open_button.menu().actions()[0].trigger()
    user.settle()
    dialog = dock.native.findChild(Confirmation)
    assert [dialog.model.data(dialog.model.index(1, n)) for n in range(4)] == [
        "eye0",
        "masks/eye0.png",
        "mask",
        "1=organ 1; 2=organ 2; 3=organ 3",
    ]
    assert not path_in(folder).exists()
    dialog.are_done.setChecked(True)
    dialog.accept()
    user.settle()
    user.until(lambda: column(dock, 1) == ["done", "proposed", "new"])
    assert not user.organs.any()
    assert dice(user.preview == 2, truths["eye1"] == 2) > 0.9
    go(user, ENTER, SHIFT)
    assert "Accept it" in user.status
    assert column(dock, 1)[1] == "proposed"
    user.key(ENTER)
    go(user, ENTER, SHIFT)
    assert column(dock, 1) == ["done", "done", "proposed"]
    assert user.viewer.layers[0].name == "eye2"
    go(user, NEXT)
    assert "last case. Done: 2 of 3" in user.status
    (out := choose_file(tmp_path / "out")).mkdir()
    dock.export_button.menu().actions()[0].trigger()
    user.until(lambda: "Cases exported: 2" in user.status)
    assert sorted(path.name for path in out.glob("*.png")) == ["eye0.png", "eye1.png"]
    assert (
        dice(np.asarray(Image.open(out / "eye1.png")) == 3, truths["eye1"] == 3) > 0.9
    )


def test_it_proposes_by_looks_and_keeps_that_choice(user, folder):
    (first, mask), (second, truth) = (tissues((100, 120), seed) for seed in (0, 1))
    for name, image in (("a", first), ("b", second)):
        png(folder / f"{name}.png", np.uint8((image + 50).clip(0, 255)))
    png(folder / "masks/a.png", mask)
    created(folder, are_done=False)
    dock = study_widget(user.viewer)
    dock.open_folder(folder)
    user.settle()
    dock.propose_by.value = "looks"
    go(user, ENTER, SHIFT)
    user.until(lambda: column(dock, 1) == ["done", "proposed"])
    user.settle()
    assert min(dice(user.preview == v, truth == v) for v in (1, 2)) > 0.85
    assert load_study(path_in(folder)).proposes_by == "looks"


def test_leaving_in_haste_saves_and_coming_back_restores(user, dock, folder, truths):
    user.edit_organ(2, name="disc")
    user.form.iterations.value = 3
    QTest.keyClicks(dock.note, "<b>blurred")
    user.click((80, 20))
    for key in (ENTER, NEXT, NEXT, PREVIOUS):
        user.key(key)
    user.settle()
    assert [x.name for x in user.viewer.layers if x.name != "outlines"] == [
        "eye1",
        "organs",
    ]
    assert not user.organs.any()
    assert user.labelling.organs[2].name == "disc"
    assert dock.note.text() == ""
    assert saved(folder, "eye0")[80, 20] == 1
    assert load_study(path_in(folder)).settings.max_num_iter == 3
    go(user, PREVIOUS)
    assert np.array_equal(user.organs, saved(folder, "eye0"))
    assert dock.note.text() == "<b>blurred"
    assert column(dock, 3)[0] == f"{np.count_nonzero(user.organs == 2):,}"
    assert column(dock, 1) == ["in progress", "new", "new"]
    assert not recovery.abandoned()


def test_supervoxels_come_back_with_their_case_alone(user, dock):
    user.run(40)
    before = user.supervoxels.copy()
    go(user, NEXT)
    assert "supervoxels" not in user.viewer.layers
    assert user.form.count.value == 40
    go(user, PREVIOUS)
    assert np.array_equal(user.supervoxels, before)


def test_each_edit_is_saved_without_leaving(user, dock, folder):
    user.brush((5, 5))
    user.settle()
    assert saved(folder, "eye0")[5, 5] == 1


def test_a_case_that_cannot_be_saved_is_not_left(user, dock, monkeypatch):
    def refuse(*_):
        raise FileError("The disk is full.")

    monkeypatch.setattr(open_case, "save_case", refuse)
    user.brush((5, 5))
    go(user, NEXT)
    assert user.status == "The disk is full."
    assert (dock.session.wanted, user.organs[5, 5]) == ("eye0", 1)


def test_bad_and_busy_cases_are_marked_and_passed(user, dock, folder):
    study = dock.session.study
    (folder / "eye2.png").write_bytes(b"damaged")
    with claim(study, study.cases["eye1"]):
        go(user, NEXT)
        assert "another window" in user.status
        assert not user.viewer.layers
    go(user, NEXT)
    assert column(dock, 1)[1:] == ["in use", "damaged"]
    go(user, PREVIOUS)
    assert (user.viewer.layers[0].name, column(dock, 1)[1]) == ("eye1", "new")


def test_a_late_proposal_never_lands_on_another_case(user, dock, monkeypatch):
    real, may_end = proposer.proposal_for, threading.Event()
    monkeypatch.setattr(
        proposer, "proposal_for", lambda *x: may_end.wait(60) and real(*x)
    )
    user.key(ENTER, SHIFT)
    user.until(lambda: dock.session.proposer.is_running)
    user.key(ENTER, SHIFT)  # Pressed once too often.
    assert "on its way" in user.status
    go(user, PREVIOUS)
    may_end.set()
    user.wait(500)
    assert not user.labelling.prompts
    assert column(dock, 1) == ["done", "new", "new"]
    user.press("Not done", dock)
    user.settle()
    assert column(dock, 1)[0] == "in progress"


@pytest.mark.parametrize("what", ["organs", "study", "labeller"])
def test_closing_anything_keeps_the_work_and_frees_the_case(user, dock, folder, what):
    study = dock.session.study
    user.brush((5, 5))
    if what == "organs":
        user.viewer.layers.remove("organs")
    else:
        user.viewer.window.remove_dock_widget(
            (dock if what == "study" else user.widget).native
        )
    user.wait(200)
    assert saved(folder, "eye0")[5, 5] == 1
    with claim(study, study.cases["eye0"]):
        assert not recovery.abandoned()


def test_skipping_can_be_taken_back(user, dock):
    user.press("Skip", dock)
    user.settle()
    assert (column(dock, 1)[0], dock.session.case.name) == ("skipped", "eye1")
    go(user, PREVIOUS)
    user.press("Unskip", dock)
    user.settle()
    assert column(dock, 1)[0] == "in progress"


def test_labels_on_other_axes_are_not_taken_for_no_finding(user, balls, tmp_path):
    nifti(tmp_path / "scans/a.nii.gz", balls[0])
    dock = study_widget(user.viewer)
    dock.open_folder(created(tmp_path / "scans").path)
    user.settle()
    user.sources.axes.value = "time", "space", "space"
    user.settle()
    user.grow((12, 22, 16))
    go(user, ENTER, SHIFT)
    assert "the file's own axes" in user.status
    assert not dock.session.study.finished


@pytest.mark.parametrize("is_empty", [True, False])
def test_continuing_other_labels_stays_in_the_study(
    user, dock, folder, truths, is_empty
):
    if is_empty:
        user.viewer.layers["organs"].data = np.zeros_like(truths["eye0"])
    user.viewer.add_labels(other := truths["eye0"][::-1].copy(), name="other")
    user.widget.opener.import_layer(user.sources.source, user.viewer.layers["other"])
    user.settle()
    go(user, NEXT)
    labelling = Visit(folder, "eye0").labelling
    masks = [
        np.equal(labelling.map_of(o.layer), v) for v, o in labelling.organs.items()
    ]
    wanted = [other] if is_empty else [truths["eye0"], other]
    assert np.array_equal(masks, [one == v for one in wanted for v in (1, 2, 3)])
    assert ("other" in user.viewer.layers) != is_empty


def test_carry_is_one_step_and_spares_the_users_frames(user, choose_file, tmp_path):
    series, truths = (
        np.stack([np.roll(x, 2 * t, 1) for t in range(5)])
        for x in body(1, (70, 90), (1, 1))
    )
    given = truths * np.uint8([1, 0, 0, 1, 0])[:, None, None]
    given[3, :4, :4] = 2
    user.viewer.add_image(series)
    user.sources.axes.value = "time", "space", "space"
    user.widget.opener.import_layer(
        user.sources.source, user.viewer.add_labels(given.copy())
    )
    user.settle()
    control = user.widget.label_panel.carry

    def carry_from(frame):
        user.viewer.dims.set_current_step(0, frame)
        user.press("Carry to later frames")
        user.until(lambda: not control.is_running)
        user.settle()
        return np.asarray(user.labelling.label_map)

    first = carry_from(0)
    assert np.array_equal(first[3], given[3])
    assert min(dice(first[t] == 1, truths[t] == 1) for t in (1, 2, 4)) > 0.9
    user.undo()
    assert np.array_equal(user.labelling.label_map, given)
    user.redo()
    user.brush((1, 60, 10), size=9)
    corrected = np.asarray(user.labelling.label_map)
    assert np.array_equal(carry_from(0)[1], corrected[1])
    assert user.labelling.label_map[2:3, 56:65, 8:17].any()
    path = choose_file(tmp_path / "work.isf")
    user.press("Save work…")
    user.settle()
    assert [box[0].start for _, box in load_work(path).labelling.carried] == [2, 4]
