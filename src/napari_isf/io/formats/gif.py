"""Animations that any browser or slide shows."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

from ..atomic import write_files

_CAPTION_PIXELS = 16
_SAMPLED_FRAMES = 8


def captioned(screenshot: np.ndarray, text: str) -> Image.Image:
    frame = Image.fromarray(screenshot).convert("RGB")
    ImageDraw.Draw(frame).text(
        (8, 6), text, font_size=_CAPTION_PIXELS, stroke_width=2, stroke_fill="black"
    )
    return frame


def save_gif(
    path: Path, frames: Sequence[Image.Image], milliseconds: list[int]
) -> None:
    """Save an animation with one palette for all frames, so that nothing flickers."""
    some = frames[:: max(1, len(frames) // _SAMPLED_FRAMES)]
    colors = np.concatenate([np.asarray(frame).reshape(-1, 1, 3) for frame in some])
    palette = Image.fromarray(colors).quantize(255, Image.Quantize.MAXCOVERAGE)
    first, *rest = (
        frame.resize(frames[0].size).quantize(palette=palette, dither=Image.Dither.NONE)
        for frame in frames
    )
    save = partial(
        first.save, save_all=True, append_images=rest, duration=milliseconds, loop=0
    )
    write_files({path: save})
