"""What import-linter cannot hold."""

import ast
from collections import Counter
from pathlib import Path

import napari_isf

MODULES = list(Path(napari_isf.__file__).parent.rglob("*.py"))


def test_no_folder_but_formats_has_over_14_files():
    sizes = Counter(path.parent for path in MODULES if path.parent.name != "formats")
    assert not [folder for folder, size in sizes.items() if size > 14]


def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in MODULES
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ClassDef)
    )
    assert not [name for name, count in names.items() if count > 1]
