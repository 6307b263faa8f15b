import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import distributed
import nibabel
import numpy as np
import ome_zarr.io
import ome_zarr.reader
import psutil
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from phantoms import blobs, noisy, pieces

from napari_isf import segment, segment_blocks
from napari_isf.blocks.tasks import Segmenter
from napari_isf.cli import main
from napari_isf.evaluation import majority_dice
from napari_isf.io.errors import FileError
from napari_isf.io.formats.ome_zarr import UNFINISHED
from napari_isf.io.reading import read

IMAGE = noisy(blobs((70, 96, 100), width=4), 2).astype(np.float32)
OPTIONS = {"n_segments": 2500, "block": 32}


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    store = tmp_path_factory.mktemp("blocks") / "a.zarr"
    return segment_blocks(
        da.from_array(IMAGE, 40), store, workers=1, **OPTIONS
    ).compute()


def seam_ratio(labels, block):
    ratios = []
    for axis in range(labels.ndim):
        along = np.moveaxis(labels, axis, 0)
        changes = (along[1:] != along[:-1]).reshape(len(along) - 1, -1).mean(axis=1)
        faces = np.arange(block - 1, changes.size, block)
        ratios.append(changes[faces].mean() / np.delete(changes, faces).mean())
    return max(ratios)


@given(
    shape=st.sampled_from([(70, 101), (33, 40, 50), (1, 50, 66), (5, 49, 32)]),
    seed=st.integers(0, 999),
    alpha=st.sampled_from([0.1, 2.0]),
    holes=st.booleans(),
)
@settings(max_examples=12)
def test_labels_are_connected_unique_and_gapless(tmp_path, shape, seed, alpha, holes):
    image = noisy(blobs(shape, seed), 3)
    image[blobs(shape, seed + 1, 5) < 30 * holes] = np.nan
    labels = segment_blocks(
        image, tmp_path / "a.zarr", size=5, block=16, alpha=alpha, overwrite=True
    ).compute()
    np.testing.assert_array_equal(labels > 0, np.isfinite(image))
    assert pieces(labels) == labels.max() == np.unique(labels[labels > 0]).size


def test_no_seams_and_the_quality_of_one_piece(expected, tmp_path):
    assert int(expected.max()) == pytest.approx(2500, rel=0.02)
    assert seam_ratio(expected, 32) < 1.2
    truth = blobs(IMAGE.shape, width=4) > 50
    assert (
        majority_dice(expected, truth)
        > majority_dice(segment(IMAGE, 2500), truth) - 0.005
    )
    flat = segment_blocks(
        da.zeros((64, 64, 64)), tmp_path / "flat.zarr", size=8, block=32
    )
    assert seam_ratio(flat.compute(), 32) < 1.2


def test_all_blocks_share_one_intensity_range(tmp_path):
    image = noisy(np.zeros((64, 192)), 1)
    image[:, 150:] += 1000
    labels = segment_blocks(image, tmp_path / "a.zarr", size=8, block=32).compute()[
        :, :100
    ]
    assert (labels[1:] != labels[:-1]).mean() < 0.2  # Magnified noise would shred them.


def test_threads_and_chunks_do_not_change_the_result(expected, tmp_path):
    found = segment_blocks(
        da.from_array(IMAGE, 27), tmp_path / "a.zarr", workers=4, **OPTIONS
    )
    np.testing.assert_array_equal(found, expected)


def test_an_independent_reader_opens_the_pyramid(tmp_path):
    affine = np.diag([0.5, 0.5, 2, 1])
    nibabel.save(
        nibabel.Nifti1Image(np.stack([IMAGE[:20], IMAGE[20:40]]).T, affine),
        tmp_path / "in.nii",
    )
    assert (
        main(
            [
                "segment",
                str(tmp_path / "in.nii"),
                str(tmp_path / "a.zarr"),
                "--size",
                "5",
                "--block",
                "48",
            ]
        )
        == 0
    )
    node = next(
        iter(ome_zarr.reader.Reader(ome_zarr.io.parse_url(tmp_path / "a.zarr"))())
    )
    fine, coarse = node.data
    assert [axis["name"] for axis in node.metadata["axes"]] == list("tzyx")
    assert [
        level[0]["scale"] for level in node.metadata["coordinateTransformations"]
    ] == [[1, 2, 0.5, 0.5], [1, 2, 1, 1]]
    np.testing.assert_array_equal(coarse, fine[:, :, ::2, ::2])
    (scan,) = read(tmp_path / "a.zarr")
    np.testing.assert_array_equal(scan.stored, fine)
    np.testing.assert_array_equal(scan.geometry.affine, affine)


def wait_for_blocks(store, count):
    deadline = time.monotonic() + 200
    while len(list(store.glob(f"{UNFINISHED}/0/[0-9]*.npz"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_a_killed_job_resumes_and_is_not_taken_for_finished(
    expected, tmp_path, monkeypatch
):
    source, store = tmp_path / "in.zarr", tmp_path / "out.zarr"
    zarr.create_array(source, data=IMAGE, chunks=(32, 32, 32))
    line = [
        "segment",
        str(source),
        str(store),
        "-n",
        "2500",
        "--block",
        "32",
        "--workers",
        "1",
        "-q",
    ]
    with subprocess.Popen([sys.executable, "-m", "napari_isf", *line]) as process:
        try:
            wait_for_blocks(store, 5)
        finally:
            process.kill()
    with pytest.raises(FileError, match="has not finished"):
        read(store)
    assert not (store / "zarr.json").exists()
    assert main([*line, "--alpha", "0.3"]) == 1

    ran, segment_one = [], Segmenter.__call__
    monkeypatch.setattr(
        Segmenter, "__call__", lambda *given: ran.append(segment_one(*given))
    )
    assert main(line) == 0
    assert 0 < len(ran) <= 3 * 3 * 4 - 5
    np.testing.assert_array_equal(read(store)[0].data, expected)
    assert main(line) == 1


def test_a_failed_replacement_leaves_the_finished_store(tmp_path, monkeypatch):
    before = segment_blocks(IMAGE[0], tmp_path / "a.zarr", 50, block=48).compute()
    monkeypatch.setattr(
        Segmenter, "__call__", lambda *_: (_ for _ in ()).throw(OSError(28, "No space"))
    )
    with pytest.raises(FileError, match="No space"):
        segment_blocks(IMAGE[0], tmp_path / "a.zarr", 90, block=48, overwrite=True)
    np.testing.assert_array_equal(read(tmp_path / "a.zarr")[0].data, before)


def test_a_cluster_that_loses_a_worker_gives_the_same(expected, tmp_path):
    store = tmp_path / "a.zarr"
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": tmp_path,
    }
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **local,
        ) as cluster,
        ThreadPoolExecutor() as background,
    ):
        job = background.submit(
            segment_blocks,
            da.from_array(IMAGE, 40),
            store,
            scheduler=cluster.scheduler_address,
            **OPTIONS,
        )
        wait_for_blocks(store, 4)
        psutil.Process(cluster.workers[0].pid).kill()
        assert not job.done()
        np.testing.assert_array_equal(job.result(300), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either n_segments or size"),
        ({"n_segments": 3, "block": 32}, "use blocks of"),
        ({"size": 5, "method": "dynamic"}, "grid sampling"),
        ({"size": 5, "block": 2}, "8 voxels or more"),
    ],
)
def test_bad_arguments_write_nothing(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        segment_blocks(IMAGE, tmp_path / "a.zarr", **options)
    assert not (tmp_path / "a.zarr").exists()


def test_an_image_store_is_never_replaced_and_a_damaged_chunk_is_named(tmp_path):
    source = tmp_path / "in.zarr"
    zarr.create_array(source, data=IMAGE[0], chunks=(32, 32))
    with pytest.raises(FileError, match="other than our labels"):
        segment_blocks(da.from_zarr(source), source, 50, overwrite=True)
    (source / "c/1/1").write_bytes(b"damaged")
    with pytest.raises(FileError, match=r"in\.zarr: it is damaged"):
        segment_blocks(read(source)[0].data, tmp_path / "out.zarr", 50)


@pytest.fixture
def client(tmp_path):
    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=tmp_path,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as made,
    ):
        yield made


def test_workers_segment_the_image_itself_or_nothing(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # The worker stays where it began.
    zarr.create_array("in.zarr", data=IMAGE[0])
    options = {"size": 6, "block": 32}
    wanted = segment_blocks(IMAGE[0], "wanted.zarr", **options).compute()
    with pytest.raises(ValueError, match="does not see this image"):
        segment_blocks(zarr.open("in.zarr"), "a.zarr", scheduler=client, **options)
    seen = zarr.open(tmp_path / "in.zarr")
    persisted = client.persist(da.from_array(IMAGE[0], 20))
    for name, image in {"a.zarr": seen, "b.zarr": persisted}.items():
        found = segment_blocks(image, name, scheduler=client, **options)
        np.testing.assert_array_equal(found.compute(), wanted)
