"""PNG, JPEG and BMP."""

import warnings
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, PngImagePlugin

from ...annotation.organs import Organ, hex_color
from ..errors import Refusal
from ..masks import is_named_as_labels, look_like_labels
from ..scan import Scan, require_memory
from ..space.geometry import Geometry
from ..stored import record

ENDINGS = (".png", ".jpg", ".jpeg", ".bmp")
_KEY = "napari-isf"
_PNG_BIT_DEPTH = 24  # Where that stands in the file.
# For each EXIF orientation: whether rows and columns swap, then which run backwards.
_ORIENTATIONS = {
    2: ((0, 1), (False, True)),
    3: ((0, 1), (True, True)),
    4: ((0, 1), (True, False)),
    5: ((1, 0), (False, False)),
    6: ((1, 0), (False, True)),
    7: ((1, 0), (True, True)),
    8: ((1, 0), (True, False)),
}


def read(path: Path) -> list[Scan]:
    with _open(path) as image:
        require_memory(image.size, 4)
        image.load()
        pixels, organs = _pixels(image, path), _palette_organs(image, path)
        indices = pixels if organs is None else np.array(image)
        frames = getattr(image, "n_frames", 1)
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
        text = image.info.get(_KEY)
    geometry = Geometry((1, 1), None, *_ORIENTATIONS.get(orientation, ((), ())))
    scan = Scan.from_stored(indices, "YXS"[: indices.ndim], geometry, organs=organs)
    if organs is not None:
        scan = replace(scan, uncorrected=lambda: pixels).noting(
            "Its palette's indices are read as labels. To open it as a picture, use "
            "napari's own reader."
        )
    if frames > 1:
        scan = scan.noting(f"Only the first of its {frames} frames is read.")
    return [record.restore(scan, text)]


def _palette_organs(image: Image.Image, path: Path) -> tuple[Organ, ...] | None:
    """Of a mask that stores each class as an index, as Pascal VOC and labelme do."""
    if image.mode != "P":
        return None
    indices, colors = np.array(image), np.zeros((256, 3), int)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    colors[: len(palette)] = palette
    used = np.unique(indices).tolist()
    if np.equal(colors[used].T, used).all():  # Greys, which the pixels are already.
        return None
    if not look_like_labels(indices, is_named_as_labels(path)):
        return None
    return tuple(Organ(v, "", hex_color(*colors[v].tolist())) for v in used if v)


def _open(path: Path) -> Image.Image:
    try:
        with warnings.catch_warnings(
            action="ignore", category=Image.DecompressionBombWarning
        ):
            return Image.open(path, formats=("PNG", "JPEG", "BMP"))
    except Image.DecompressionBombError:
        raise Refusal(
            "its header claims more than 178 megapixels, the limit for this format. "
            "If that is right, convert it to TIFF."
        ) from None


def _pixels(image: Image.Image, path: Path) -> np.ndarray:
    if image.format == "PNG" and image.mode in ("RGB", "RGBA", "LA"):
        content = path.read_bytes()
        if content[_PNG_BIT_DEPTH] == 16:  # Pillow would keep 8 bits of these.
            pixels = imagecodecs.png_decode(content)
            return pixels[..., 0] if pixels.shape[-1] == 2 else pixels
    if image.mode == "P":
        pixels = np.array(image.convert("RGBA"))[..., :3]
        return pixels[..., 0] if (pixels == pixels[..., :1]).all() else pixels
    target = {"1": "L", "LA": "L", "CMYK": "RGB", "YCbCr": "RGB"}.get(image.mode)
    return np.array(image.convert(target) if target else image)


def notes(scan: Scan) -> list[str]:
    geometry = scan.geometry
    if not (geometry.unit or geometry.is_moved or set(geometry.spacing) != {1}):
        return []
    return [
        "PNG holds no voxel size or position that other programs heed. For them, use "
        ".nii.gz."
    ]


def write(path: Path, scan: Scan) -> None:
    info = PngImagePlugin.PngInfo()
    info.add_text(_KEY, record.encode(scan), zip=True)
    Image.fromarray(np.squeeze(scan.stored) if "Z" in scan.axes else scan.stored).save(
        path, "PNG", pnginfo=info
    )
