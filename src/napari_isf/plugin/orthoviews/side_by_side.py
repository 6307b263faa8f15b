"""Two panes of supervoxels, and the choice of what each shows."""

from collections.abc import Callable, Iterable
from functools import partial

from qtpy.QtCore import Qt

from ..._utils.threads import Workers
from ..qt.figures import ask_and_save
from ..qt.inputs import DynamicComboBox, button, set_quietly
from ..qt.layout import row
from ..supervoxels.rivals import Made, Rival, request_like, rivals
from .compared_pane import ComparedPane, Side
from .dock import PaneRow
from .pane import PaneContext

HELD, NOW = "held", "now"


class SideBySide(PaneRow):
    """Two panes. They begin with the supervoxels it opened on, and the newest."""

    title, switch, share = "Side by side", "compares", 0.5

    def __init__(self, context: PaneContext, on_closed: Callable[[], None]) -> None:
        super().__init__(context, on_closed)
        workspace, viewer = context.workspace, context.workspace.viewer
        self._document, self._held = workspace.document, Side.of(workspace.document)
        self._rivals: dict[str, Rival] = {}
        self._made: dict[str, Side] = {}  # Those of them that are chosen.
        self._asked: dict[str, tuple[object, Workers]] = {}  # What each is made for.
        self.left = ComparedPane(context, "left", self._sides)
        self.right = ComparedPane(context, "right", partial(self._sides, True))
        tip = (
            "held: those that this opened on. now: those on the canvas. SLIC and the "
            "watershed get the count of those on the canvas."
        )
        self.choices = DynamicComboBox(tooltip=tip), DynamicComboBox(tooltip=tip)
        self._list_choices()
        set_quietly(self.choices[1], NOW)
        save = context.status.guarded(self._save)
        save_button = button("Save…", save, "As PNG or SVG, with the settings.")
        controls, panes = row(*self.choices, save_button), row(self.left, self.right)
        for choice in self.choices:
            choice.native.setMinimumWidth(60)
            controls.layout().setStretchFactor(choice.native, 1)
            choice.changed.connect(self._update)
        controls.setFixedHeight(controls.sizeHint().height())
        self._panes = self.left, self.right
        self.setOrientation(Qt.Orientation.Vertical)
        self.setChildrenCollapsible(False)
        self.addWidget(controls)
        self.addWidget(panes)
        self._listen(workspace.supervoxels_changed, self._update)
        self._listen(workspace.view_state.changed, self.refresh)
        layers = viewer.layers.events
        for event in (layers.inserted, layers.removed, layers.renamed):
            self._listen(event, self._on_layers)
        for event in (layers, viewer.dims.events, viewer.scene.camera.events):
            self._listen(event, self.refresh)
        context.status.say(
            "The left side holds these supervoxels. Change a setting and press Run, or "
            "choose others above a side."
        )

    def end(self) -> None:
        self._forget(self._asked)
        self._rivals.clear()
        super().end()

    def _forget(self, keys: Iterable[str]) -> None:
        for key in list(keys):
            self._context.jobs.drop(f"rival {key}")
            self._made.pop(key, None)
            if asked := self._asked.pop(key, None):
                asked[1].cancel()

    def _sides(self, is_swapped: bool = False) -> tuple[Side, Side] | None:
        now = Side.of(self._context.workspace.document)
        known = self._made | {HELD: self._held, NOW: now}
        left, right = (known.get(choice.value) for choice in self.choices)
        if left is None or right is None:
            return None
        return (right, left) if is_swapped else (left, right)

    def _list_choices(self) -> None:
        self._rivals = {
            str(one.layer.unique_id if one.layer else one.name): one
            for one in rivals(self._context.workspace)
        }
        named = [(rival.name, key) for key, rival in self._rivals.items()]
        for choice in self.choices:
            choice.offer([(HELD, HELD), (NOW, NOW), *named])

    def _on_layers(self, _: object) -> None:
        self._list_choices()
        self._update()

    def _update(self, _: object = None) -> None:
        document, jobs = self._context.workspace.document, self._context.jobs
        if document is not self._document or self._held is None:
            self._document, self._held = document, Side.of(document)
            self._forget(self._asked)
        chosen = {choice.value for choice in self.choices} & self._rivals.keys()
        self._forget(self._asked.keys() - chosen)
        for key in chosen:
            jobs.at_rest(f"rival {key}", partial(self._make, key))
        self.refresh()

    def _make(self, key: str) -> None:
        """Make a rival, unless it is made for such supervoxels as are on the canvas."""
        document, rival = self._document, self._rivals.get(key)
        shown = document and document.supervoxels
        if not (document and shown and rival) or shown.is_preview:
            return
        request = request_like(shown, document.require_source())
        wanted = request.feature_key(), None if rival.layer else shown.count
        if key in self._asked and self._asked[key][0] == wanted:
            return
        self._forget([key])
        status, workers = self._context.status, Workers(behind_window=True)
        self._asked[key] = wanted, workers

        def take(made: Made) -> None:
            self._made[key] = Side(made[0])
            status.say(" ".join([f"{rival.name} is ready.", *made[1]]))
            self.refresh()

        work = partial(rival.job(request, shown.features), workers)
        status.say(f"Taking the supervoxels of {rival.name}…")
        self._context.jobs.start(f"rival {key}", work, take)

    def _save(self) -> None:
        document, sides = self.left.document, self._sides()
        if document is None or sides is None:
            raise ValueError(self.left.need)
        lines = [f"{document.image.name}."]
        for name, (supervoxels, iteration) in zip(
            ("Left", "Right"), sides, strict=True
        ):
            at = f"; iteration {iteration}" if iteration else ""
            lines.append(f"{name}: {supervoxels.description}{at}.")
        name = f"{document.image.name}_side_by_side"
        self._context.status.say(ask_and_save(self._panes, name, "\n".join(lines)))
