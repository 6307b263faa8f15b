"""Label images with a saved classifier, with no display."""

import argparse
from functools import partial

import numpy as np
from tqdm import tqdm

from ..io import export
from ..io.formats import zarr_writer
from ..io.stored.classifier_file import NamedModel, load_classifier, spacing_for
from ..isf.api import thread_pool
from . import batch, inputs, options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "classifier",
        type=inputs.path,
        metavar="CLASSIFIER",
        help="a file that the widget or Classifier.save wrote",
    )
    batch.add_arguments(parser)
    options.add_reading(parser)
    batch.add_blocks(parser)


def run(arguments: argparse.Namespace) -> int:
    named = load_classifier(arguments.classifier)
    write = partial(_classify, named, arguments)
    return batch.Batch(arguments, "labels", write, [arguments.classifier]).run()


def _classify(
    named: NamedModel, arguments: argparse.Namespace, job: batch.Job
) -> batch.Written:
    scan, model = job.scan, named.model
    count = f"{len(named.organs)} organ{'' if len(named.organs) == 1 else 's'}"
    if batch.is_in_blocks(job.output):
        from ..blocks.classifying import classify_scan  # dask is slow to import.

        with batch.block_options(scan, arguments) as more:
            classify_scan(scan, job.output, named, **more)
        return batch.Written(
            job.output, count, scan.notes, zarr_writer.notes(scan.geometry)
        )
    export.check_fit(job.output, scan, int(model.values[-1]))
    spacing, workers = (
        spacing_for(model.imaging, scan.geometry),
        thread_pool(arguments.workers),
    )
    time_points = tqdm(scan.along("T"), scan.name, disable=arguments.quiet, delay=0.5)
    frames = [model.apply(one.pixels(), spacing, workers) for one in time_points]
    labels = np.stack(frames) if "T" in scan.axes else frames[0]
    return batch.write_labels(job, labels, named.organs, count, arguments.overwrite)
