"""Saved work, parameter files and label tables."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest

from napari_isf.document.organs import Organ
from napari_isf.io.errors import FileError
from napari_isf.io.stored.parameters import load_parameters, save_parameters
from napari_isf.io.stored.work_file import load_work
from napari_isf.io.tables.label_table import read_table
from napari_isf.isf.settings import Settings

VERSION_1 = Path(__file__).parents[1] / "released/work_1.isf"


def altered(folder, name, change):
    with (
        zipfile.ZipFile(VERSION_1) as old,
        zipfile.ZipFile(folder / "a.isf", "w") as new,
    ):
        for member in old.namelist():
            content = old.read(member)
            new.writestr(member, change(content) if member == name else content)
    return folder / "a.isf"


def test_newer_damaged_and_pickled_work_is_refused(tmp_path):
    newer = altered(
        tmp_path,
        "work.json",
        lambda text: text.replace(b'"version": 1', b'"version": 99'),
    )
    with pytest.raises(FileError, match="newer napari-isf"):
        load_work(newer)
    pickled = io.BytesIO()
    np.save(pickled, np.array([{}]))
    with pytest.raises(FileError, match="does not hold the labels"):
        load_work(altered(tmp_path, "supervoxels.npy", lambda _: pickled.getvalue()))
    (tmp_path / "cut.isf").write_bytes(VERSION_1.read_bytes()[:500])
    with pytest.raises(FileError, match=r"cut\.isf: it is damaged"):
        load_work(tmp_path / "cut.isf")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    settings, path = (
        Settings(77, "mix-root", adjacency=8, intensity_range=(1, 2)),
        tmp_path / "a",
    )
    save_parameters(path, settings)
    path.write_text(path.read_text(), encoding, newline=line_end)
    assert load_parameters(path) == settings
    path.write_text(
        '# names\n\n  3\t1 2 3  1 1 1  "Fémur"\n', encoding, newline=line_end
    )
    assert read_table(path) == (Organ(3, "Fémur", "#010203"),)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"alhpa": 1}', "'alhpa' is no parameter"),
        ('{"alpha": "high"}', "alpha must be"),
        ('{"intensity_range": "wide"}', "intensity_range must be"),
        ('{\n"alpha": 0,5}', "line 2"),
        ('{"version": 2}', "newer napari-isf"),
        ("[1]", "not a file of napari-isf parameters"),
    ],
)
def test_bad_parameter_files(tmp_path, text, message):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(FileError, match=message):
        load_parameters(tmp_path / "a.json")


@pytest.mark.parametrize(
    "text",
    [
        "#No. Label Name: R G B A\n0 Unknown 0 0 0 0\n17  Left-Putamen  220 216 20 0",
        "# Color table file\n0 Background 0 0 0 0\n17 Left-Putamen 220 216 20 255",
        "LabelValue,Name,Color_R,Color_G,Color_B\n17,Left-Putamen,220,216,20",
        "index\tname\tabbreviation\tcolor\n17\tLeft-Putamen\tn/a\t#DCD814\n\n",
        "My labels;;\nIndex;Name;Color\n0;background;n/a\n17;Left-Putamen;#dcd814",
    ],
)
def test_other_programs_label_tables(tmp_path, text):
    (tmp_path / "a").write_text(text)
    assert read_table(tmp_path / "a") == (Organ(17, "Left-Putamen", "#dcd814"),)
