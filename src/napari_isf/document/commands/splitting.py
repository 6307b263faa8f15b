"""Commands on the supervoxels."""

from dataclasses import dataclass

from ..history import Command, Outcome, Snapshot
from ..supervoxels import Supervoxels, Voxel


@dataclass(frozen=True, eq=False)
class ShowSupervoxels(Command):
    """Show an iteration of a run, or another granularity. This is no step of undo."""

    supervoxels: Supervoxels | None

    def apply(self, snapshot: Snapshot) -> Outcome:
        return Outcome(snapshot.showing(self.supervoxels))

    def replaces(self, earlier: Command) -> bool:
        """Replace a waiting command of this kind, or a slider would fill the queue."""
        return isinstance(earlier, ShowSupervoxels)


@dataclass(frozen=True, eq=False)
class SplitSupervoxel(Command):
    """Split a supervoxel into a few at one voxel, or into two between two voxels."""

    is_slow = True
    voxels: tuple[Voxel, ...]  # In the supervoxels' crop.

    def apply(self, snapshot: Snapshot) -> Outcome:
        if (before := snapshot.supervoxels) is None:
            raise ValueError("There are no supervoxels to split. Press Run first.")
        after, box = before.split(*self.voxels)
        return Outcome(
            snapshot.split(after, before.part(box), after.part(box)),
            f"Split into {after.count - before.count + 1}. Choose a labelling tool to "
            "use them.",
        )
