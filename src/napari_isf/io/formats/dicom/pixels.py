"""A file's pixels. This module is also a decoding plugin for pydicom.

pydicom has no decoder of its own for lossless JPEG, which is common in hospitals.
"""

from contextlib import suppress
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import uid
from pydicom.pixels import get_decoder

from ...errors import Refusal
from .frames import Header

_PLUGIN = "napari-isf"
_CODECS = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg_decode"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls_decode"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k_decode"),
}


def is_available(syntax: str) -> bool:
    return syntax in _CODECS


def decode_frame(source: bytes, runner: Any) -> bytes:
    frame = getattr(imagecodecs, _CODECS[runner.transfer_syntax])(source)
    runner.set_option("bits_allocated", 8 * frame.itemsize)
    runner.set_option("planar_configuration", 0)
    return frame.tobytes()


def stored_pixels(header: Header) -> np.ndarray:
    """Decode a file's pixels, as (frames, rows, columns) and then any colours."""
    tags = pydicom.dcmread(header.path, force=True)
    syntax = tags.file_meta.setdefault(
        "TransferSyntaxUID",
        (uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian)[
            bool(tags.original_encoding[0])
        ],
    ).value
    try:
        decoder = get_decoder(syntax)
    except NotImplementedError:
        raise Refusal(
            f"its pixels are stored as {syntax.name}, which is not read. Export it "
            "uncompressed."
        ) from None
    # Ours is the quicker one. In colour, the others know more of scanners' quirks.
    is_ours = syntax in _CODECS and tags.get("SamplesPerPixel", 1) == 1
    pixels, _ = decoder.as_array(tags, decoding_plugin=_PLUGIN if is_ours else "")
    return (pixels if header.count > 1 else pixels[np.newaxis])[: header.count]


for _syntax in _CODECS:
    with suppress(NotImplementedError, ValueError):
        get_decoder(_syntax).add_plugin(_PLUGIN, (__name__, "decode_frame"))
