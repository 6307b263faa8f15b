"""Reading the masks of a table, to say what each label means where it does not."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ..._utils.threads import Workers
from ...document.organs import LISTED_ORGANS, UNLABELLED, Organ, hex_color, name_key
from ...io.errors import FileError
from ...io.formats import picture
from ..cases import ALL_LABELS, AS_OBJECTS, Study
from ..masks import IGNORED, NoLabels, key_of, labels_in, read_mask
from ..names import organ_in_name
from ..organs import OrganRegistry
from ..table import BACKGROUND, BY_NUMBER, Role, Row, meaning_of, meanings_in
from .layouts import listed_organs

_WHITES = {255, 65535}
_MOST_SPELLED_OUT = 12  # More bare numbers than this are not listed one by one.
_MANY_MASKS = 10  # Of a case with more, each organ's file is read in one case only.
_JPEG_DRIFT = 4  # Compression moves a flat colour by up to this much.
_STOCK_NAME = re.compile(r"(segment|label)[ _]?\d+", re.IGNORECASE)

Labels = Mapping[int, Organ | None]


def with_meanings(
    rows: Sequence[Row], root: Path, study: Study, workers: Workers
) -> list[Row]:
    """Read each mask's labels, and give it a meaning unless it has one.

    One that cannot be given a meaning without a guess becomes unsure.
    """
    images = defaultdict(list)
    for row in rows:
        if row.role is Role.IMAGE:
            images[row.case].append(row.file)
    hints = {
        index: organ_in_name(row.file, images[row.case], row.case)
        for index, row in enumerate(rows)
        if row.role is Role.MASK and row.case in images
    }
    rows = _read(list(rows), hints, workers)
    blank = [i for i in hints if rows[i].labels is not None and not rows[i].meaning]
    # A name is an organ's only if no mask of that name has several labels.
    crowded = {name_key(hints[i]) for i in blank if len(rows[i].labels or ()) > 1}
    # Masks of one name hold objects, if one has more bare labels than a list can show.
    many = {
        name_key(hints[i]) for i in blank if len(rows[i].bare_labels) > LISTED_ORGANS
    }
    for index in (i for i in blank if name_key(hints[i]) in many):
        meaning = f"{hints[index]} as {AS_OBJECTS}" if hints[index] else AS_OBJECTS
        rows[index] = replace(rows[index], meaning=meaning)
    blank = [index for index in blank if not rows[index].meaning]
    namer = _Namer(
        study, [rows[i] for i in blank if not hints[i] or name_key(hints[i]) in crowded]
    )
    for index in blank:
        row, hint = rows[index], hints[index]
        try:
            meaning = namer.meaning(
                row, root, "" if name_key(hint) in crowded else hint
            )
            rows[index] = replace(row, meaning=meaning)
        except FileError as error:
            rows[index] = replace(row, role=Role.UNSURE, note=str(error))
    return _without_rivals(rows, blank)


def _read(rows: list[Row], hints: dict[int, str], workers: Workers) -> list[Row]:
    """Read the masks' labels. Of TotalSegmentator's many files, each is read once."""
    counts = Counter(rows[index].case for index in hints)
    seen: dict[str, Labels] = {}

    def read(index: int) -> Row:
        row, hint = rows[index], hints[index]
        if row.labels is not None:
            return row
        if counts[row.case] > _MANY_MASKS and hint in seen:
            return replace(row, labels=seen[hint])
        try:
            labels = labels_in(read_mask(row.file))
        except NoLabels as error:
            return replace(row, role=Role.UNSURE, note=str(error))
        except FileError as error:  # Only its own case has to wait for it.
            return replace(row, note=str(error), meaning=row.meaning or hint)
        if hint and list(labels.values()) == [None]:
            seen[hint] = labels
        return replace(row, labels=labels)

    for index, row in zip(hints, workers.map(read, list(hints)), strict=True):
        rows[index] = row
    return rows


class _Namer:
    """Gives a number, a grey or a colour one meaning in the whole study."""

    def __init__(self, study: Study, masks: list[Row]) -> None:
        """Start from the masks that their file names do not explain."""
        self._registry, self._known = OrganRegistry(study), _known_labels(study)
        self._shades: list[tuple[int, ...]] = []
        bare = [row.bare_labels for row in masks]
        is_binary = all(len(own) < 2 and own <= {1, *_WHITES} for own in bare)
        self._is_white_one = is_binary and study.numbers.keys() <= {1}
        self._is_by_color = _are_palettes_reordered(masks)

    def meaning(self, row: Row, root: Path, hint: str) -> str:
        labels = row.labels or {}
        own = [o for o in labels.values() if o and o.is_named]
        if hint and all(_STOCK_NAME.fullmatch(organ.name) for organ in own):
            return hint
        listed, is_whole = listed_organs(row.file, root)
        values = sorted({*labels, *listed} if is_whole else labels)
        names = {v: self._name(row, v, labels.get(v), listed.get(v)) for v in values}
        if len(names) > _MOST_SPELLED_OUT:
            names = {v: name for v, name in names.items() if name != f"organ {v}"}
        return meaning_of(names) or BY_NUMBER

    def _name(
        self, row: Row, value: int, own: Organ | None, listed: Organ | None
    ) -> str:
        if listed and not (own and own.is_named):
            return listed.name
        if value < 0:
            return IGNORED if value == UNLABELLED else BACKGROUND
        is_jpeg = row.file.suffix.lower() in (".jpg", ".jpeg")
        if own and own.is_numbered and self._is_by_color:
            own = replace(own, name=own.color)
        if own and not own.is_numbered:
            if is_jpeg and not own.is_named:
                own = replace(own, name=hex_color(*self._nearest(own.rgb)))
            return self._known.get(key_of(value, own), own.name)
        if is_jpeg and value > 2 * _JPEG_DRIFT:
            (value,) = self._nearest((value,))
        if value in _WHITES and str(value) in self._known:
            return self._known[str(value)]
        number = 1 if value in _WHITES and self._is_white_one else value
        organ = self._registry.numbered(number)
        is_named = organ and name_key(organ.name) != BACKGROUND
        return organ.name if organ and is_named else f"organ {number}"

    def _nearest(self, shade: tuple[int, ...]) -> tuple[int, ...]:
        for other in self._shades:
            drifts = [abs(a - b) for a, b in zip(shade, other, strict=False)]
            if len(other) == len(shade) and max(drifts) <= _JPEG_DRIFT:
                return other
        self._shades.append(shade)
        return shade


def _known_labels(study: Study) -> dict[str, str]:
    """Return the name of each label that had one meaning in all earlier masks."""
    registry, names = OrganRegistry(study), defaultdict(set)
    for case in study.cases.values():
        for meanings in case.masks.values():
            for key, identity in meanings.items():
                is_stock = _STOCK_NAME.search(key)  # It means another in each file.
                if (organ := registry.identified(identity)) and not is_stock:
                    names[key].add(organ.name)
    return {key: own.pop() for key, own in names.items() if len(own) == 1}


def _are_palettes_reordered(masks: Iterable[Row]) -> bool:
    """Whether one colour has different indices in different masks."""
    indices = defaultdict(set)
    for row in masks:
        if row.file.suffix.lower() in picture.ENDINGS:
            labels = row.labels or {}
            colors = {organ.color: value for value, organ in labels.items() if organ}
            # Its colours must tell its labels apart.
            if len(colors) == len(labels):
                for color, value in colors.items():
                    indices[color].add(value)
    return any(len(own) > 1 for own in indices.values())


def _without_rivals(rows: list[Row], guessed: list[int]) -> list[Row]:
    """Mark a second mask of one organ as unsure: it may be another person's."""
    givers: dict[tuple[str, str], int] = {}
    for index in guessed:
        if (row := rows[index]).role is not Role.MASK:
            continue
        meanings = meanings_in(row.meaning)
        names = [
            meanings.get(str(value), meanings.get(ALL_LABELS, f"organ {value}"))
            for value in row.labels or ()
        ]
        for name in sorted(set(names) - {BACKGROUND}, reverse=True):
            if (other := givers.setdefault((row.case, name_key(name)), index)) != index:
                note = (
                    f"It and {_shown(rows[other].file)} both give {name}. Ignore one, "
                    "or make this a mask and check its meaning."
                )
                rows[index] = replace(row, role=Role.UNSURE, note=note)
    return rows


def _shown(path: Path) -> str:
    return "/".join(path.parts[-2:])
