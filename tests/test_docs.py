"""What building the manual does not check."""

import re
from pathlib import Path

from markdown.extensions.toc import slugify

import napari_isf
from napari_isf import evaluation

ROOT = Path(__file__).parents[1]


def test_the_readmes_links_lead_somewhere():
    links = re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", read("README.md"))
    assert links
    for path, anchor in links:
        assert (ROOT / path).is_file()
        if anchor:
            titles = re.findall(r"^#+ (.*)", read(path), re.MULTILINE)
            assert anchor in [slugify(title, "-") for title in titles]


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"::: napari_isf\.(\S+)", read("docs/reference/api.md"))
    measures = [f"evaluation.{name}" for name in evaluation.__all__]
    assert sorted(listed) == sorted([*napari_isf.__all__, *measures])


def test_each_table_of_measurements_has_one_benchmark():
    manual = "".join(read(page) for page in ROOT.glob("docs/**/*.md"))
    markers = re.findall(r"<!-- (?!end )(.+) -->", manual)
    code = "".join(read(script) for script in ROOT.glob("benchmarks/*.py"))
    published = re.findall(r'(?:publish|table)\(\s*"([^"]+)"', code)
    assert markers
    assert sorted(markers) == sorted(published) == sorted(set(published))


def test_the_animation_is_small():
    assert (ROOT / "docs/images/tour.gif").stat().st_size < 2_000_000


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")
