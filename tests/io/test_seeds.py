import json

import nibabel
import numpy as np
import pytest
import SimpleITK
from napari.layers import Points
from npe2 import PluginManager

from napari_isf.io.errors import FileError
from napari_isf.io.reading import read
from napari_isf.io.scan import Scan
from napari_isf.io.space.geometry import Geometry
from napari_isf.io.tables.seeds import read_seeds

SCAN = Scan(np.zeros((9, 20, 2000), np.uint8), "ZYX", Geometry((1, 1, 1)))


def seeds_of(tmp_path, text, encoding="utf-8", scan=SCAN):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    return read_seeds(tmp_path / "a.csv", scan).tolist()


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
        "# x y z\n3 2 1\n6 15 4",
        "# x,y,z\n3,2,1\n6,15,4",
        "# x y z\n3,2,1\n6,15,4",
        "# Made today\n# columns: x, y, z\n3 2 1\n6 15 4",
        "# my own seeds\n1 2 3\n4 15 6",
        "i,j,k\n3,2,1\n6,15,4",
        "x_px,y_px,z_px\n3,2,1\n6,15,4",
        "col,row,plane\n3,2,1\n6,15,4",
        "label,centroid-2,centroid-1,centroid-0,bbox-0\n1,3,2,1,0\n2,6,15,4,0",
        " ,Area,X,Y,XM,YM,Slice\n1,9,3.9,2.5,0,0,2\n2,9,6,15.1,0,0,5",
        "ImageNumber,FileName_DNA,AreaShape_Center_X,AreaShape_Center_Y,"
        "AreaShape_Center_Z,Location_Center_X,Location_Center_Y,Location_Center_Z\n"
        "1,a.tif,0,0,0,3,2,1\n1,a.tif,0,0,0,6,15,4",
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
        ("x_mm,y_mm,z_mm\n1,2,3", "not in voxels"),
        ("# z (mm) y (mm) x (mm)\n1 2 3", "not in voxels"),
        ("x_world,y_world,z_world\n1,2,3", "not in voxels"),
        ("first,second,third\n1,2,3", "does not say which"),
        ("in_x,in_y,out_x,out_y,z\n1,2,3,4,5", "does not say which"),
        ("# these are x, y, z, and so on, for now\n1,2,3", "is no header"),
        ("label,l,p,s\nF,1,2,3", "has no position"),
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


def test_lengths_are_converted_and_fijis_unit_is_not_guessed(tmp_path):
    scan = Scan(SCAN.data, "ZYX", Geometry((2, 0.5, 0.25), "µm"))
    for text in ("x_um,y_um,z_um\n1,1,6", "x [nm];y [nm];z (mm)\n1000;1000;0,006"):
        assert seeds_of(tmp_path, text, scan=scan) == [[3, 2, 4]]
    fiji = " ,Area,X{0},Y{0},Slice\n1,9,1.2,1.4,4"
    assert seeds_of(tmp_path, fiji.format(" (µm)"), scan=scan) == [[3, 2, 4]]
    assert seeds_of(tmp_path, fiji.format(" (px)"), scan=scan) == [[3, 1, 1]]
    with pytest.raises(FileError, match="Fiji gives"):
        seeds_of(tmp_path, fiji.format(""), scan=scan)


def test_slicers_points_land_where_itk_puts_them(tmp_path):
    voxels = np.zeros((5, 6, 7), np.int16)
    voxels[1, 2, 4] = -9
    image = SimpleITK.GetImageFromArray(voxels)
    image.SetSpacing((0.5, 2, 3))
    image.SetOrigin((10, -20, 30))
    image.SetDirection((0, 0, -1, 0.8, -0.6, 0, -0.6, -0.8, 0))
    SimpleITK.WriteImage(image, tmp_path / "a.nii")
    (scan,) = read(tmp_path / "a.nii")
    x, y, z = lps = image.TransformIndexToPhysicalPoint((4, 2, 1))
    points = [{"position": lps}, {"position": [0, 0, 0], "positionStatus": "undefined"}]
    fcsv = "# Markups fiducial file version = 4.11\n# CoordinateSystem = {}\n"
    fcsv += "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc\n"
    for text in (
        json.dumps({"markups": [{"coordinateSystem": "LPS", "controlPoints": points}]}),
        fcsv.format("LPS") + f"1,{x},{y},{z},0,0,0,1,1,1,0,F-1,",
        fcsv.format("0") + f"1,{-x},{-y},{z},0,0,0,1,1,1,0,F-1,",
        f"label,r,a,s,defined\nF-1,{-x},{-y},{z},1",
    ):
        assert seeds_of(tmp_path, text, scan=scan) == np.argwhere(scan.data).tolist()
    for text, cause in (
        ("x_mm,y_mm,z_mm\n1,2,3", "from where it measures"),
        ("centroid-0,centroid-1,centroid-2\n1,2,3", "may begin with x"),
    ):
        with pytest.raises(FileError, match=cause):
            seeds_of(tmp_path, text, scan=scan)
