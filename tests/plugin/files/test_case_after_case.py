import nibabel
import numpy as np
import pytest
from qtpy.QtWidgets import QFileDialog
from studies import nifti, png

from napari_isf.plugin.files import reader
from napari_isf.plugin.qt import dialogs
from napari_isf.plugin.qt.docks import study_widget
from napari_isf.plugin.study.confirmation import Confirmation

FIRST, SECOND = (12, 22, 16), (12, 22, 43)


def load(user, path):
    (layer,) = user.viewer.open(path, plugin="napari-isf")
    user.tab("Label")
    user.settle()
    return layer


def export(user):
    user.press("Export")
    user.settle()


def choose(menu, title):
    menu.aboutToShow.emit()
    next(action for action in menu.actions() if action.text() == title).trigger()


def test_no_finding_gives_zeros_and_a_waiting_preview_is_told(
    growing, choose_file, tmp_path
):
    path = choose_file(tmp_path / "out.nii.gz")
    export(growing)
    assert "only zeros" in growing.status
    assert not np.any(nibabel.load(path).dataobj)
    growing.grow(FIRST)
    growing.click(SECOND)
    growing.settle()
    export(growing)
    assert "A preview still waits" in growing.status


@pytest.mark.parametrize("is_shared", [False, True])
def test_the_next_case_gets_its_own_file(user, balls, tmp_path, monkeypatch, is_shared):
    chosen = []

    def answer(parent, title, offered, *_):
        is_moved = is_shared and not chosen
        chosen.append(str(tmp_path / "ct_organs.nii.gz") if is_moved else offered)
        return chosen[-1], ""

    monkeypatch.setattr(QFileDialog, "getSaveFileName", answer)
    for case in ("one", "two"):
        load(user, nifti(tmp_path / case / "ct.nii.gz", balls[0]))
        export(user)
        user.viewer.layers.clear()
        user.settle()
    wanted = "two_ct_organs.nii.gz" if is_shared else "two/ct_organs.nii.gz"
    assert chosen[1] == str(tmp_path.resolve() / wanted)


def test_the_list_of_organs_reaches_the_next_case(
    growing, balls, choose_file, tmp_path
):
    growing.edit_organ(1, name="thymus")
    growing.viewer.layers.clear()
    growing.settle()
    growing.viewer.add_image(balls[0])
    growing.settle()
    menu = growing.widget.label_panel.presets.menu()
    choose(menu, "as in the last image")
    choose_file(tmp_path / "table.txt").write_text('7 1 2 3 1 1 1 "heart"')
    choose(menu, "from a label table…")
    organs = growing.labelling.organs.values()
    assert [(o.value, o.name) for o in organs] == [(1, "thymus"), (7, "heart")]


def test_masks_of_single_organs_are_joined(user, balls, tmp_path):
    image, truth = balls
    load(user, nifti(tmp_path / "ct.nii.gz", image))
    for value, name in enumerate(("liver", "spleen"), 1):
        load(user, nifti(tmp_path / f"{name}.nii.gz", np.uint8(truth == value)))
        choose(user.widget.label_panel.import_button.menu(), name)
        user.settle()
    assert [o.name for o in user.labelling.organs.values()] == ["liver", "spleen"]
    assert user.labelling.counts == {v: np.count_nonzero(truth == v) for v in (1, 2)}
    user.undo()
    assert list(user.labelling.counts) == [1]


@pytest.mark.parametrize("opacity", [1, 0.5])
def test_an_image_that_covers_the_chosen_one_is_named(user, balls, opacity):
    lower = user.viewer.add_image(balls[0], name="lower")
    user.viewer.add_image(balls[0], name="upper", opacity=opacity)
    user.viewer.layers.selection.active = lower
    user.tab("Label")
    user.settle()
    assert ("upper covers it" in user.status) == (opacity == 1)


@pytest.fixture
def eyes(tmp_path, balls):
    for name in ("left", "right"):
        png(
            tmp_path / "eyes" / f"{name}.png",
            balls[0][12].clip(0, 255).astype(np.uint8),
        )
    return tmp_path / "eyes"


def test_masks_of_stacked_pictures_keep_their_names(user, eyes, choose_file, tmp_path):
    load(user, eyes)
    user.sources.axes.value = "time", "space", "space"
    user.settle()
    choose_file(tmp_path / "out.png")
    export(user)
    assert sorted(p.name for p in tmp_path.glob("*.png")) == [
        "out_left.png",
        "out_right.png",
    ]


@pytest.mark.parametrize("answer", [0, 1])
def test_a_person_is_asked_before_pictures_are_stacked(user, eyes, monkeypatch, answer):
    monkeypatch.setattr(reader, "_has_user", lambda: True)
    monkeypatch.setattr(dialogs, "choose", lambda *_: answer)
    user.viewer.open(eyes, plugin="napari-isf")
    user.settle()
    assert [layer.ndim for layer in user.viewer.layers] == [3] * (not answer)
    if answer:
        dialog = study_widget(user.viewer).native.findChild(Confirmation)
        assert [row.case for row in dialog.model.rows] == ["left", "right"]
        dialog.reject()


def test_an_export_knows_its_image_by_content_and_holds_no_name(
    user, balls, choose_file, tmp_path
):
    load(user, nifti(tmp_path / "DOE_JANE.nii", balls[0]))
    user.brush(FIRST)
    path = choose_file(tmp_path / "shared.nii")
    export(user)
    assert b"DOE" not in path.read_bytes()
    for voxels, is_same in ((balls[0] + 1, False), (balls[0], True)):
        user.viewer.layers.clear()
        user.settle()
        user.tab("Supervoxels")
        user.viewer.open([nifti(tmp_path / "b.nii", voxels), path], plugin="napari-isf")
        user.tab("Label")
        user.settle()
        assert bool(user.labelling.counts) == is_same


def test_sizes_and_tables_are_of_each_time_point(user, balls):
    user.viewer.add_image(np.stack([balls[0]] * 2))
    user.sources.axes.value = "time", "space", "space", "space"
    labels = user.viewer.add_labels(np.uint8([balls[1], balls[1] == 2]))
    user.widget.opener.import_layer(user.sources.source, labels)
    user.settle()
    one, two = (np.count_nonzero(balls[1] == value) for value in (1, 2))
    for time, size in enumerate((one, two)):
        user.viewer.dims.set_current_step(0, time)
        assert user.widget.label_panel.organs.item(0, 2).text() == f"{size:,}"
    user.press("Measure")
    user.settle()
    table = user.widget.export_panel.table.model().table
    assert [table[title] for title in ("time", "label", "voxels")] == [
        [0, 0, 1],
        [1, 2, 1],
        [one, two, two],
    ]
