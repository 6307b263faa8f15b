"""A segment's anatomical codes, between DICOM's sequences and 3D Slicer's text.

The text has seven parts, joined by ~: a list's name, the category, the type and its
modifier, another list's name, the region and its modifier. A code is
scheme^value^meaning.
"""

from collections.abc import Iterable
from typing import Any

from pydicom import Dataset
from pydicom.valuerep import format_number_as_ds

_TYPES = "Segmentation category and type - DICOM master list"
_REGIONS = "Anatomic codes - DICOM master list"
_TISSUE, _NONE = "SCT^85756007^Tissue", "^^"
_CATEGORY = "SegmentedPropertyCategoryCodeSequence"
_TYPE = "SegmentedPropertyTypeCodeSequence", "SegmentedPropertyTypeModifierCodeSequence"
_REGION = "AnatomicRegionSequence", "AnatomicRegionModifierSequence"
LONG_LETTERS = 64  # The most in a label or a code's meaning.
_SHORT_LETTERS = 16


def terminology_of(segment: Dataset) -> str:
    """Return a segment's codes as Slicer's text, which is empty for plain "tissue"."""
    category = _text(segment.get(_CATEGORY))
    kind, region = _texts(segment, *_TYPE), _texts(segment, *_REGION)
    if {category, *kind, *region} <= {_TISSUE, _NONE}:
        return ""
    return "~".join([_TYPES, category, *kind, _REGIONS, *region])


def set_codes(segment: Dataset, terminology: str) -> None:
    """Set a segment's codes from Slicer's text. With none, it is "tissue"."""
    parts = [_sequence(text) for text in (terminology + "~" * 6).split("~")]
    setattr(segment, _CATEGORY, parts[1] or _sequence(_TISSUE))
    for (keyword, inner), found, modifier in (
        (_TYPE, parts[2] or _sequence(_TISSUE), parts[3]),
        (_REGION, parts[5], parts[6]),
    ):
        if found and modifier:
            setattr(found[0], inner, modifier)
        if found:
            setattr(segment, keyword, found)


def _texts(segment: Dataset, keyword: str, modifier: str) -> tuple[str, str]:
    found = segment.get(keyword)
    return _text(found), _text(found and found[0].get(modifier))


def _text(sequence: Any) -> str:
    first = sequence[0] if sequence else {}
    value = first.get("CodeValue") or first.get("LongCodeValue")
    parts = first.get("CodingSchemeDesignator"), value, first.get("CodeMeaning")
    return "^".join(str(p or "").replace("^", " ").replace("~", " ") for p in parts)


def _sequence(text: str) -> list[Dataset]:
    parts = text.replace("\\", "/").split("^")
    return code(*parts) if len(parts) == 3 and all(parts) else []


def item(**tags: Any) -> list[Dataset]:
    """A sequence with one item."""
    one = Dataset()
    for keyword, value in tags.items():
        setattr(one, keyword, value)
    return [one]


def code(scheme: str, value: str, meaning: str) -> list[Dataset]:
    keyword = "CodeValue" if len(value) <= _SHORT_LETTERS else "LongCodeValue"
    return item(
        CodingSchemeDesignator=scheme[:_SHORT_LETTERS],
        CodeMeaning=meaning[:LONG_LETTERS],
        **{keyword: value},
    )


def decimals(numbers: Iterable[float]) -> list[str]:
    return [format_number_as_ds(round(float(number), 9)) for number in numbers]
