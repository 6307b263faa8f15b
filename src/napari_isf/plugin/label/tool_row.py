"""The row of tools, with the chosen one's help and controls."""

from functools import partial

from qtpy.QtWidgets import QLabel, QWidget

from ..qt.icons import IconButton
from ..qt.layout import Text, column, row
from ..state.workspace import Controller, Workspace
from .granularity import Granularity
from .toolbox import Toolbox


class ToolRow(Controller):
    """Groups the tools by whether they use the supervoxels on show."""

    def __init__(self, workspace: Workspace, toolbox: Toolbox) -> None:
        super().__init__(workspace)
        self._toolbox, self.granularity = toolbox, Granularity(workspace)
        self.buttons = {
            tool: IconButton(
                self._viewer,
                tool.icon,
                tool.name,
                self._status.guarded(partial(toolbox.take_up, tool)),
                f"{tool.name} ({tool.key})\n{tool.hint}\n{tool.tip}".strip(),
            )
            for tool in toolbox.tools
        }
        for one in self.buttons.values():
            one.setCheckable(True)
            one.setFixedSize(34, 30)
            workspace.listen(self._viewer.events.theme, one.match_theme)
        self.help = Text()
        self.native = column(
            row(
                self._group("need no run", False),
                self._group("use the supervoxels on show", True),
            ),
            self.help,
            self.granularity.native,
            *(tool.options for tool in toolbox.tools if tool.options is not None),
        )
        # Room for any tool's controls, so that the icons stay under the mouse.
        self.native.layout().addStretch()
        self.native.setMinimumHeight(9 * self.help.fontMetrics().lineSpacing())
        workspace.document_changed.connect(self._offer)
        workspace.supervoxels_changed.connect(self._show)
        for signal in (toolbox.changed, workspace.document_changed, workspace.edited):
            signal.connect(self._show)
        self._offer()
        self._show()

    def _group(self, title: str, uses_supervoxels: bool) -> QWidget:
        buttons = self.buttons.items()
        icons = row(*(b for t, b in buttons if t.uses_supervoxels == uses_supervoxels))
        icons.layout().addStretch()
        caption = QLabel(title)
        caption.setStyleSheet("font-size: 8pt")
        return column(caption, icons)

    def _offer(self) -> None:
        """Show the tools for objects only while a layer of objects is chosen."""
        document, toolbox = self._workspace.document, self._toolbox
        has_objects = document is not None and document.layer < 0
        for tool, one in self.buttons.items():
            one.setVisible(has_objects or not tool.needs_objects)
        if toolbox.tool.needs_objects and not has_objects:
            toolbox.choose(toolbox.tools[0])

    def _show(self) -> None:
        chosen, document = self._toolbox.tool, self._workspace.document
        for tool, one in self.buttons.items():
            one.setChecked(tool is chosen)
            if tool.options is not None:
                tool.options.setVisible(tool is chosen)
        has_any = bool(document and document.supervoxels)
        self.granularity.native.setVisible(chosen.uses_supervoxels and has_any)
        self.help.say(chosen.hint)
