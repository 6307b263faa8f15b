"""Score supervoxels against a ground truth."""

import argparse
import json
from pathlib import Path

import numpy as np

from ..evaluation._scores import MEASURES, image_scores, truth_scores
from . import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("labels", type=Path, metavar="LABELS", help="the supervoxels")
    parser.add_argument(
        "truth", type=Path, metavar="TRUTH", help="true objects; 0 is background"
    )
    parser.add_argument(
        "--image", type=Path, help="the image, for the explained variation"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    labels, truth = (
        options.read_one(arguments.labels, is_labels=True),
        options.read_one(arguments.truth, is_labels=True),
    )
    pixels = None
    if arguments.image:
        image = options.read_one(arguments.image)
        channels = [
            one for channel in image.along("C") for one in channel.along("S")[:3]
        ]
        planes, notes = zip(*(c.on_grid(labels.grid) for c in channels), strict=True)
        pixels = np.stack(planes, axis=-1)
        options.tell("napari-isf", notes[0])
    regions = options.on_grid(labels, labels)
    found = truth_scores(regions, options.on_grid(truth, labels))
    found |= image_scores(regions, pixels, labels.geometry.spacing)
    if arguments.json:
        print(json.dumps(found, indent=2))
    else:
        for name, value in found.items():
            print(f"{MEASURES[name]:<24} {value:.4f}")
    return 0
