"""In a window, a study keeps its organs apart and says what it doubts."""

import numpy as np
import pytest
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QInputDialog
from studies import created, nifti, seg_nrrd, sizes_in

from napari_isf.io.errors import FileError
from napari_isf.io.stored import recovery
from napari_isf.plugin.qt.docks import study_widget
from napari_isf.plugin.study import open_case
from napari_isf.plugin.study.confirmation import Confirmation
from napari_isf.study.study_file import path_in

LIVER, SPLEEN = (12, 22, 16), (12, 22, 43)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "scans"


@pytest.fixture
def parts(balls):
    return {"liver": balls[1] == 1, "spleen": balls[1] == 2}


@pytest.fixture
def sizes(parts):
    return {name: mask.sum() for name, mask in parts.items()}


@pytest.fixture
def dock(user, folder, balls, parts):
    """On b, whose mask has the organs of the finished a in the other order."""
    for name, step in {"a": 1, "b": -1}.items():
        scan = nifti(folder / f"{name}.nii.gz", balls[0], np.diag([-1, -1, 1, 1]))
        seg_nrrd(folder / f"{name}.seg.nrrd", dict([*parts.items()][::step]), scan)
        created(folder, are_done=name == "a")
    made = study_widget(user.viewer)
    made.open_folder(folder)
    user.settle()
    assert made.session.case.name == "b"
    return made


def names(user):
    return [organ.name for organ in user.labelling.organs.values()]


def refuse(*_):
    raise FileError("The disk is full.")


def finish(user, dock):
    user.press("Done", dock)
    user.settle()


def test_a_rename_stays_in_its_case_until_it_is_asked_for_all(
    user, dock, folder, sizes
):
    user.edit_organ(2, name="Milz")
    finish(user, dock)
    assert sizes_in(folder)["a"] == sizes
    assert dock.offer.text() == 'Other cases keep "spleen", so "Milz" is a new organ.'
    user.press("Rename it in all cases", dock)
    user.settle()
    assert [*map(list, sizes_in(folder).values())] == [["liver", "Milz"]] * 2
    assert (names(user), dock.offer.text()) == (["liver", "Milz"], "")


def test_a_columns_title_renames_in_all_cases(user, dock, folder, sizes, monkeypatch):
    monkeypatch.setattr(QInputDialog, "getText", lambda *_, text: (f"{text} <2>", True))
    user.brush((12, 2, 2))
    dock.table.horizontalHeader().sectionDoubleClicked.emit(2)
    user.settle()
    assert (names(user), user.organs[12, 2, 2]) == (["liver <2>", "spleen"], 1)
    assert sizes_in(folder)["a"]["liver <2>"] == sizes["liver"]


def test_delete_add_and_undo_keep_each_organ_itself(user, dock, folder, sizes):
    user.workspace.choose_organ(2)
    user.press("Delete")
    user.press("Add")
    user.edit_organ(2, name="tumour")
    user.brush((12, 2, 2), size=1)
    finish(user, dock)
    assert sizes_in(folder) == {"a": sizes, "b": {"liver": sizes["liver"], "tumour": 1}}
    for _ in range(4):
        user.undo()
    user.settle()
    assert sizes_in(folder) == {"a": sizes, "b": sizes}


def test_a_proposal_goes_to_the_same_organ_and_not_the_same_number(user, dock):
    for value in (1, 2):
        user.workspace.choose_organ(value)
        user.press("Delete")
    for value, name in {1: "spleen", 2: "tumour"}.items():
        user.press("Add")
        user.edit_organ(value, name=name)
    user.press("Propose", dock)
    user.settle()
    assert (user.preview[LIVER], user.preview[SPLEEN]) == (0, 1)


@pytest.mark.parametrize("is_named", [True, False])
def test_continued_labels_are_joined_as_a_mask_is(user, dock, folder, balls, is_named):
    user.viewer.layers["organs"].data = np.zeros_like(user.organs)
    path, truth = folder.parent / "model.seg.nrrd", balls[1]
    if is_named:
        seg_nrrd(path, {"Spleen": truth == 1, "x": truth == 2}, folder / "b.nii.gz")
        (layer,) = user.viewer.open(path, plugin="napari-isf")
    else:
        layer = user.viewer.add_labels(np.uint8(2 * (truth == 1)))
    user.widget.opener.import_layer(user.sources.source, layer)
    user.settle()
    assert {"liver", "spleen"} <= set(names(user))
    finish(user, dock)
    assert sizes_in(folder)["b"]["spleen"] == np.count_nonzero(truth == 1)


def test_an_import_keeps_the_users_own_organ_of_that_name(user, dock, folder, balls):
    own, truth = user.labelling.counts[2], balls[1]
    segments = {"Spleen": (truth > 0)[:, ::-1], "x": truth == 9}
    segments["x"][0, 0, :5] = True
    path = seg_nrrd(folder.parent / "model.seg.nrrd", segments, folder / "b.nii.gz")
    (layer,) = user.viewer.open(path, plugin="napari-isf")
    user.widget.opener.import_layer(user.sources.source, layer)
    user.settle()
    finish(user, dock)
    sizes = sizes_in(folder)["b"]
    assert (sizes["spleen"], sizes["x"]) == (own, 5)
    assert sizes["spleen (imported)"] == np.count_nonzero(truth)


@pytest.mark.parametrize("is_open", [True, False])
def test_restored_work_goes_back_into_its_study(
    user, dock, folder, monkeypatch, is_open
):
    with monkeypatch.context() as patch:
        patch.setattr(open_case, "save_case", refuse)
        user.press("Add")
        user.edit_organ(3, name="cyst")
        user.brush((12, 2, 2), size=1)
        user.viewer.layers.remove("organs")
        user.settle()
    if not is_open:
        user.viewer.window.remove_dock_widget(dock.native)
    user.settle()
    user.press("Restore")
    user.settle()
    assert "b" in user.viewer.layers
    assert not recovery.abandoned()
    finish(user, study_widget(user.viewer))
    assert sizes_in(folder)["b"]["cyst"] == 1
    user.undo()
    assert not user.organs[12, 2, 2]


def test_a_replaced_scan_is_held_back_until_it_is_checked(
    user, dock, folder, balls, choose_file
):
    finish(user, dock)
    nifti(folder / "b.nii.gz", balls[0][::-1].copy(), np.diag([-1, -1, 1, 1]))
    for key in (Qt.Key.Key_PageUp, Qt.Key.Key_PageDown):
        user.key(key)
        user.settle()
    user.brush((12, 2, 2))
    choose_file(folder.parent / "out.csv")
    dock.export_button.menu().actions()[1].trigger()
    user.until(lambda: "Failed: 1" in user.status)
    user.press("Notes on the export", dock)
    assert dock.report.isVisible()
    assert dock.report.toPlainText().startswith("b: Its scan has changed")
    assert dock.model.data(dock.model.index(1, 1)) == "check"
    assert "has changed" in dock.check_reason.text()
    finish(user, dock)
    assert (list(sizes_in(folder)), dock.check_reason.text()) == (["a", "b"], "")


def test_the_table_is_corrected_before_anything_is_made(user, folder, balls, sizes):
    for name in ("before", "later"):
        nifti(folder / f"p/{name}.nii.gz", balls[0] + len(name))
    nifti(folder / "p/seg.nii.gz", np.uint8(balls[1]))
    dock = study_widget(user.viewer)
    dock.open_folder(folder)
    user.settle()
    dialog = dock.native.findChild(Confirmation)
    assert "p_before or p_later" in dialog.detail.text()
    dialog.accept()
    assert dialog.isVisible()
    assert not path_in(folder).exists()
    for column, text in {0: "p_later", 2: "mask"}.items():
        dialog.model.setData(dialog.model.index(2, column), text)
    user.settle()
    assert dialog.model.rows[2].meaning == "1=organ 1; 2=organ 2"
    dialog.model.setData(dialog.model.index(2, 3), "1=liver; 2=spleen")
    user.settle()
    dialog.are_done.setChecked(True)
    dialog.accept()
    user.settle()
    assert sizes_in(folder) == {"p_later": sizes}


def test_work_on_a_scan_that_is_gone_opens_by_itself(user, dock, folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(open_case, "save_case", refuse)
        user.brush((12, 2, 2), size=1)
        user.viewer.layers.remove("organs")
        user.settle()
    (folder / "b.nii.gz").unlink()
    user.press("Restore")
    user.settle()
    assert user.organs[12, 2, 2] == 1
