"""PNG, JPEG, BMP, GIF and PNM."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import ExifTags, Image, PngImagePlugin

from ...document.organs import Organ, hex_color
from .. import record
from ..corrections import Correction
from ..errors import Refusal
from ..masks.flatness import look_like_labels
from ..masks.recognition import from_colors, is_likely_labels
from ..scan import Scan, require_memory
from ..space.exif import orientation_of, turned
from ..space.geometry import Geometry

ENDINGS = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".pbm", ".pgm", ".ppm", ".pnm")
_KEY = "napari-isf"
_NO_ALPHA = "Its alpha channel, or transparency, is left out."
_PNG_BIT_DEPTH = 24  # Where that stands in the file.
_PNM_HEADER = re.compile(rb"P([2356])(?:(?:\s|#[^\r\n]*[\r\n])+(\d+)){3}\s")


def read(path: Path) -> list[Scan]:
    with _open(path) as image:
        require_memory(image.size, 4)
        image.load()
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1)
        scan = _scan(image, path, turned(Geometry((1, 1)), orientation))
        text, frames = image.info.get(_KEY), getattr(image, "n_frames", 1)
    if frames > 1:
        scan = scan.with_notes(f"Only the first of its {frames} frames is read.")
    return [record.restore(scan, text)]


def _scan(image: Image.Image, path: Path, geometry: Geometry) -> Scan:
    def scan_of(pixels: np.ndarray) -> Scan:
        is_lossy = image.format in ("JPEG", "MPO")
        return Scan.from_stored(
            pixels, "YXS"[: pixels.ndim], geometry, is_lossy=is_lossy
        )

    picture, is_likely = scan_of(_pixels(image, path)), is_likely_labels(path)
    is_indexed = image.mode == "P" and Correction.PALETTE_LABELS.is_enabled
    if is_indexed and look_like_labels(indices := np.array(image), is_likely):
        if organs := _palette_organs(image, np.unique(indices)):
            labels = replace(scan_of(indices), organs=organs)
            return labels.with_notes(
                "Its palette's indices are read as labels. To open it as a picture, "
                "use napari's own reader."
            )
        is_likely = "S" in picture.axes
        if is_likely and not image.has_transparency_data:
            return from_colors(picture, path, is_likely)
    if image.mode == "RGBA" or not image.has_transparency_data:
        return picture
    whole = scan_of(np.array(image.convert("RGBA")))
    is_opaque = whole.data[..., 3].min() == 255
    if is_opaque or picture.data.dtype != np.uint8:
        return picture if is_opaque else picture.with_notes(_NO_ALPHA)
    if (labels := from_colors(whole, path, is_likely)).organs is not None:
        return labels
    return picture.with_notes(_NO_ALPHA)


def _palette_organs(image: Image.Image, used: np.ndarray) -> tuple[Organ, ...]:
    """Return the organs of an indexed mask, as Pascal VOC and labelme write them."""
    colors = np.zeros((256, 3), int)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    colors[: len(palette)] = palette
    # Programs that write GIF, or greys, order a palette anew for each file.
    if image.format == "GIF" or not np.ptp(colors[used], axis=1).any():
        return ()
    return tuple(
        Organ(v, "", hex_color(*colors[v].tolist())) for v in used.tolist() if v
    )


def _open(path: Path) -> Image.Image:
    try:
        with warnings.catch_warnings(
            action="ignore", category=Image.DecompressionBombWarning
        ):
            return Image.open(path, formats=("PNG", "JPEG", "BMP", "GIF", "PPM"))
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
    if image.format == "PPM" and (header := _PNM_HEADER.match(path.read_bytes())):
        return _pnm_values(header, (image.height, image.width))
    if image.mode == "P":
        pixels = np.array(image.convert("RGBA"))[..., :3]
        return pixels[..., 0] if (pixels == pixels[..., :1]).all() else pixels
    target = {"1": "L", "LA": "L", "CMYK": "RGB", "YCbCr": "RGB"}.get(image.mode)
    return np.array(image.convert(target) if target else image)


def _pnm_values(header: re.Match[bytes], shape: tuple[int, ...]) -> np.ndarray:
    """Read a PNM's exact values. Pillow would stretch them, which renumbers labels."""
    shape += (3,) * (header[1] in b"36")
    dtype = np.dtype(">u2" if int(header[2]) > 255 else "u1")
    body = header.string[header.end() :]
    if header[1] in b"56":
        return np.frombuffer(body, dtype, np.prod(shape)).reshape(shape).copy()
    words = re.sub(rb"#[^\r\n]*", b"", body).split()[: np.prod(shape)]
    return np.array(words).astype(dtype).reshape(shape)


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
    text = record.encode(scan)
    # Pillow refuses a whole file if a packed text unpacks to more than this.
    info.add_text(_KEY, text, zip=len(text) < PngImagePlugin.MAX_TEXT_CHUNK)
    # With its picture's tag, it fits both in programs that heed that and in others.
    exif = Image.Exif()
    if orientation := orientation_of(scan.geometry):
        exif[ExifTags.Base.Orientation] = orientation
    Image.fromarray(np.squeeze(scan.stored) if "Z" in scan.axes else scan.stored).save(
        path, "PNG", pnginfo=info, exif=exif or None
    )
