"""Looking inside the forest: the path under the cursor, and its tree."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from psygnal import Signal

from ..._utils.threads import Workers
from ...document.supervoxels import Voxel
from ...isf.forest.optimum_paths import OptimumPaths
from ...isf.image.features import Features
from ...isf.iteration import Run
from ...isf.settings import Settings
from ..state.highlights import PATH, TREE, Lines
from ..state.runs import RunRecord
from ..state.workspace import Controller, Workspace

_JOB = "forest"
_MOST_ARCS = 30_000  # Of a tree. More would be slow to draw.
BUDGET = 250_000_000
_BYTES_A_VOXEL = 5


class ForestView(Controller):
    """Has the forest of the iteration that is shown, while something needs it."""

    changed = Signal()  # `paths` is another.

    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.shows_path = self.shows_tree = self.shows_costs = False
        self.paths: OptimumPaths | None = None
        self.description = ""  # Of the path under the cursor.
        self._replay: Replay | None = None
        self._wanted: tuple[RunRecord, int] | None = None
        self._voxel: Voxel | None = None
        self._tree: tuple[int, Lines] | None = None  # With its root.

    @property
    def is_needed(self) -> bool:
        return self.shows_path or self.shows_tree or self.shows_costs

    def update(self) -> None:
        document = self._workspace.document
        record = document.shown_run if document and self.is_needed else None
        wanted = (record, record.shown) if record else None
        if wanted != self._wanted:
            if not (self._wanted and self._wanted[0] is record):
                self.close()
            self._wanted = wanted
            if record:
                self._start(record)
            self._take(None)
        self.point_at(self._voxel)

    def point_at(self, voxel: Voxel | None) -> None:
        self._voxel, self.description, path, tree = voxel, "", None, None
        crop = self._wanted[0].request.crop if self._wanted else None
        if (paths := self.paths) and voxel and crop and (local := crop.to_local(voxel)):
            voxels = paths.path_from(int(np.ravel_multi_index(local, crop.shape)))
            if paths.is_inside(local):
                self.description = (
                    f"path cost {paths.costs[local]:.4g}, in {voxels.size - 1} steps"
                )
                points = paths.points(voxels)
                if self.shows_path:
                    ends = np.stack([points[:-1], points[1:]], axis=1)
                    path = Lines.in_crop(crop, ends, points[-1:], np.inf, width=2)
                if self.shows_tree:
                    tree = self._tree_lines(paths, int(voxels[-1]))
        self._workspace.highlight(TREE, tree)
        self._workspace.highlight(PATH, path)

    def close(self) -> None:
        self._jobs.drop(_JOB)
        if self._replay is not None:
            self._replay.cancel()
        self._replay = self._wanted = None

    def _start(self, record: RunRecord) -> None:
        request = record.request
        if self._replay is None:
            assert record.features is not None
            request.source.require_memory(request.crop)
            self._replay = Replay(record.features, request.settings, request.seeds)
        work = partial(self._replay.paths, record.shown)
        self._jobs.start(_JOB, work, self._arrive)

    def _arrive(self, paths: OptimumPaths) -> None:
        with self._workspace.one_overlay_change():
            self._take(paths)
            self.point_at(self._voxel)

    def _take(self, paths: OptimumPaths | None) -> None:
        self.paths, self._tree = paths, None
        self.changed.emit()

    def _tree_lines(self, paths: OptimumPaths, root: int) -> Lines:
        assert self._wanted is not None
        if self._tree is None or self._tree[0] != root:
            voxels = paths.tree_of(root, _MOST_ARCS)
            ends = paths.points(np.column_stack([voxels, paths.parents_of(voxels)]))
            crop = self._wanted[0].request.crop
            self._tree = root, Lines.in_crop(crop, ends[1:], ends[:1, 0], 0)
        return self._tree[1]


class Replay:
    """Repeats a run, on one thread, for the forests that were too large to keep."""

    def __init__(
        self, features: Features, settings: Settings, seeds: np.ndarray | None
    ) -> None:
        self._features, self._settings, self._seeds = features, settings, seeds
        self._workers = Workers(behind_window=True)
        self._room = max(1, BUDGET // (_BYTES_A_VOXEL * features.lattice.size))
        self._kept: dict[int, OptimumPaths] = {}
        self._passes: Iterator[Run] = iter(())
        self._next: float = np.inf  # The iteration that `_passes` gives next.

    def paths(self, index: int) -> OptimumPaths:
        if index not in self._kept and index < self._next:
            self._passes, self._next = self._start(), 0
        while index not in self._kept:
            run, done = next(self._passes), int(self._next)
            self._next += 1
            if index - done < self._room:
                newest = [*self._kept.items(), (done, run.forest.optimum_paths())]
                self._kept = dict(newest[-self._room :])
        return self._kept[index]

    def cancel(self) -> None:
        self._workers.cancel()

    def _start(self) -> Iterator[Run]:
        run = Run(self._features, self._settings, self._workers, self._seeds)
        return (run for _ in run.passes())
