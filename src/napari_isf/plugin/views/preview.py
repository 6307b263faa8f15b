"""The layer that shows what the marks have grown into."""

from ...annotation.growth import Growth
from ..layers.layer_data import organ_colormap
from ..state.document import Document


def draw_preview(document: Document, growth: Growth | None) -> None:
    slot, organs = document.preview_slot, document.labelling.organs
    if growth is None:
        slot.remove()
        return
    crop, is_new = growth.supervoxels.crop, slot.layer is None
    layer = slot.show(
        crop.expand(growth.preview),
        document.transform_at(crop.box),
        name="grown (preview)",
        opacity=0.35,
        colormap=organ_colormap(organs.values()),
        metadata={"organs": organs},
    )
    if layer is None:
        return
    if layer.metadata["organs"] != organs:
        layer.metadata["organs"] = organs
        layer.colormap = organ_colormap(organs.values())
    if is_new:
        layer.editable = False
        document.mark_slot.raise_to_top()
    slot.refresh()
