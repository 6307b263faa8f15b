import nibabel
import numpy as np
import pytest
from napari.layers import Points
from npe2 import PluginManager

from napari_isf.io.errors import FileError
from napari_isf.io.reading import read
from napari_isf.io.scan import Scan
from napari_isf.io.space.geometry import Geometry
from napari_isf.io.tables.seeds import read_seeds

SCAN = Scan(np.zeros((9, 20, 2000), np.uint8), "ZYX", Geometry((1, 1, 1)))


def seeds_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return read_seeds(tmp_path / "a.csv", SCAN).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "# z y x\n1 2 3\n\n#7 7 7\n# 8 8 8\n4, 15, 6",
        "#,z,y,x\n1,1,2,3\n2,4,15,6",
        "z,y,x\r\n1.2,2.0,2.5\r\n4e0,14.9,6\r\n,,\r\n",
        "Größe der Leber, Patient 12\n\nX,Y,Z,note\n3,2,1,edge\n6,15,4,#1",
        "Seeds;;;\nplane;row;column\n1,2;2;3,4\n4;15,1;6",
        "sep=|\n|1||2|3|\n|4||15|6|",
        'ID,"z (px)","y (px)","x (px)"\na,"1,2","2","3"\nb,4,15,6',
        "\tz\ty\tx\n0\t1\t2\t3\n1\t4\t15\t6",
        '"1,2,3"\n"4,15,6"',
        "1,1 2,0 3,0\n4 15 6",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_lists_as_people_and_spreadsheets_save_them(tmp_path, text, encoding):
    assert seeds_of(tmp_path, text, encoding) == [[1, 2, 3], [4, 15, 6]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n#N/A,5,6", "line 2 holds #N/A"),
        ("#DIV/0!;2;3\n4;5;6", "line 1 holds #DIV/0!"),
        ("1 2 3\n#WERT! #WERT! #WERT!", "line 2 holds #WERT!"),
        ("1,2,3\n####,5,6", "line 2 holds ####"),
        ("1,2,3\n4,#REF!,6", "line 2 holds #REF!"),
        ("z,y,x\n1,,3", "line 2 holds an empty cell"),
        ("1o,2o,3\n4,5,6", "line 1 holds 1o"),
        ("1;2;3\n4,5;;6", "line 2 is not 3 numbers"),
        ("1,2,3,4", "name the columns"),
        ("x,y\n1,2", "names 2 axes"),
        ("z (mm),y (mm),x (mm)\n1,2,3", "not in voxels"),
        ('1,2,"1,024"', "thousands"),
        ("1;2;1.024", "thousands"),
        ("1,2,3\n9,2,3", "line 2 lies outside"),
        ("z,y,x", "no seeds"),
    ],
)
def test_what_is_wrong_is_named(tmp_path, text, cause):
    with pytest.raises(FileError, match=cause):
        seeds_of(tmp_path, text)


def test_naparis_points_are_as_shown_and_a_plain_list_is_as_stored(tmp_path):
    voxels = np.zeros((5, 6, 7), np.int16)
    voxels[1, 2, 4] = -9
    nibabel.save(
        nibabel.Nifti1Image(voxels.T, np.diag([4, 1, 1, 1])), tmp_path / "a.nii"
    )
    (scan,) = read(tmp_path / "a.nii")
    shown = np.argwhere(scan.data)
    PluginManager.instance().discover()
    Points(shown + 0.3, features={"x": [1.0]}).save(tmp_path / "a.csv", plugin="napari")
    (tmp_path / "b.txt").write_text("1 2 4")
    for name in ("a.csv", "b.txt"):
        np.testing.assert_array_equal(read_seeds(tmp_path / name, scan), shown)
