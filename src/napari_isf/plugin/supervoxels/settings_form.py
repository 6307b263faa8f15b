"""The controls for a run's settings."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    FloatSpinBox,
    LineEdit,
    SpinBox,
)
from psygnal import Signal

from ...isf.components import COMPONENTS, METHODS
from ...isf.forest.voxels import MAX_LABELS
from ...isf.image.features import Range
from ...isf.image.lattice import long_axes
from ...isf.settings import Settings, usual_count, usual_method
from ..layers.placement import metadata_of
from ..layers.source import Source, user_window
from ..qt.inputs import DynamicComboBox, keeping_focus, set_quietly, slider

_COMPONENTS = {
    "sampling": (
        "sampling",
        "Where supervoxels start. tissue spends few on any background.",
    ),
    "path_cost": (
        "connectivity",
        "The connectivity function: what a voxel is compared with. The mean colour "
        "suits most "
        "images, and the seed colour thin objects.",
    ),
    "adjacency": (
        "adjacency",
        "Which voxels touch. More neighbours follow thin diagonal lines, but are "
        "slower.",
    ),
    "seed_update": (
        "seed update",
        "Where a supervoxel regrows from. The centre gives rounder shapes.",
    ),
}
_AUTOMATIC, _CONTRAST, _TYPED = "automatic", "contrast limits", "typed in"
_METHODS = [(f"{name}: {method.label}", name) for name, method in METHODS.items()]
CUSTOM = "custom"
_SLIDER_STEPS = 40  # For a tenfold alpha.


class SettingsForm:
    """Turns its controls into `Settings`, and back."""

    changed = Signal()

    def __init__(self) -> None:
        self.method = DynamicComboBox(
            label="method",
            tooltip="A ready set of sampling, connectivity, adjacency and seed update. "
            "tissue suits most volumes, and grid-mean most 2D images.",
        )
        self.method.offer(_METHODS)
        self.count = SpinBox(
            label="supervoxels",
            value=1000,
            min=1,
            max=MAX_LABELS,
            step=None,
            tooltip="Raise it if supervoxels cross the edges that you need. Lower it "
            "for fewer clicks.",
        )
        self.components = {
            name: ComboBox(
                label=label,
                tooltip=tip,
                choices=[
                    (f"{key}: {choice.label}", key)
                    for key, choice in COMPONENTS[name].items()
                ],
            )
            for name, (label, tip) in _COMPONENTS.items()
        }
        tip = (
            "Raise it to follow fainter edges. Lower it for rounder supervoxels, or "
            "if they chase noise."
        )
        self.alpha = FloatSpinBox(value=0.5, min=0, max=1000, step=0.001, tooltip=tip)
        self.alpha.native.setStepType(
            self.alpha.native.StepType.AdaptiveDecimalStepType
        )
        self._slider = slider(
            min=-2 * _SLIDER_STEPS, max=_SLIDER_STEPS // 2, readout=False, tooltip=tip
        )
        self.alpha_row = Container(
            widgets=[self._slider, self.alpha],
            layout="horizontal",
            labels=False,
            label="alpha",
            tooltip=tip,
        )
        self.iterations = SpinBox(
            label="iterations",
            value=10,
            min=1,
            max=10_000,
            tooltip="The most rounds. Raise it if much still changes at the end; lower "
            "it for speed.",
        )
        self.beta = FloatSpinBox(
            label="beta",
            value=12,
            min=1,
            max=1000,
            step=1,
            tooltip="Raise it to stop hard at edges. Lower it for smoother outlines.",
        )
        self.sigma = FloatSpinBox(
            label="smoothing",
            min=0,
            max=1000,
            step=0.25,
            tooltip="Blur first, by this many voxels. Raise it for noisy images; 1 is "
            "often enough.",
        )
        self.range_mode = ComboBox(
            label="intensity range",
            choices=[_AUTOMATIC, _CONTRAST, _TYPED],
            tooltip="Narrow it to the tissue that matters, and its edges count for "
            "more. Automatic "
            "takes the contrast limits if you have narrowed them.",
        )
        self.range_text = LineEdit(
            label="low, high", value="0 100", tooltip="Two numbers, such as: -160 240"
        )
        self.color = ComboBox(
            label="colour",
            choices=[
                ("as the layer says", "layer"),
                ("RGB", True),
                ("separate channels", False),
            ],
            tooltip="RGB is compared as the eye does. Choose separate channels for "
            "fluorescence.",
        )
        self.guard = CheckBox(
            text="convergence guard",
            tooltip="Never let the total cost rise. Slow, and seldom needed.",
        )
        self._ndim, self._usual = 2, Settings()
        self._base = self.method.value  # The method that a custom one began as.
        self._suggested: dict[Any, Any] = {
            control: control.value
            for control in (self.count, self.method, self.alpha, self.beta)
        }
        self.method.changed.connect(self._apply_method)
        self._slider.changed.connect(
            lambda at: setattr(
                self.alpha, "value", float(f"{10 ** (at / _SLIDER_STEPS):.2g}")
            )
        )
        for control in (
            self.count,
            *self.components.values(),
            self.alpha,
            self.iterations,
            self.beta,
            self.sigma,
            self.range_mode,
            self.range_text,
            self.color,
            self.guard,
        ):
            control.changed.connect(self._announce)
        self._apply_method()

    @property
    def range_is_typed(self) -> bool:
        return self.range_mode.value == _TYPED

    def settings(self, source: Source | None) -> Settings:
        is_rgb = source.layer.rgb if source else None
        return Settings(
            self.count.value,
            self._base,
            **self._overrides(),
            alpha=self.alpha.value,
            beta=self.beta.value,
            max_num_iter=self.iterations.value,
            sigma=self.sigma.value,
            intensity_range=self.intensity_range(source),
            convert2lab=is_rgb if self.color.value == "layer" else self.color.value,
            convergence_guard=self.guard.value,
        )

    def portable_settings(self, source: Source | None) -> Settings:
        """Return settings for other images, whose own files say if they are RGB."""
        settings = self.settings(source)
        return (
            replace(settings, convert2lab=None)
            if self.color.value == "layer"
            else settings
        )

    def intensity_range(self, source: Source | None) -> Range | None:
        if self.range_is_typed:
            try:
                low, high = map(
                    float,
                    self.range_text.value.replace("−", "-").replace(", ", " ").split(),
                )
            except ValueError:
                raise ValueError(
                    "The intensity range must be two numbers, such as: -160 240"
                ) from None
            return low, high
        if source is None:
            return None
        if self.range_mode.value == _CONTRAST:
            return float(source.layer.contrast_limits[0]), float(
                source.layer.contrast_limits[1]
            )
        return user_window(source.layer)

    def adopt(self, settings: Settings, source: Source | None) -> None:
        with self.changed.blocked():
            self.method.value = settings.method
            for name, control in self.components.items():
                control.value = settings.name_of(name)
            self.count.value = min(settings.n_segments, MAX_LABELS)
            self._ndim = len(long_axes(source.spatial_shape)) if source else 2
            self.alpha.value = min(settings.alpha_for(self._ndim), 1000)
            self.iterations.value = min(settings.max_num_iter, self.iterations.max)
            self.beta.value = min(settings.exponent, 1000)
            self.sigma.value = min(settings.sigma, 1000)
            self.guard.value = bool(settings.convergence_guard)
            usual = settings.convert2lab in (None, source and source.layer.rgb)
            self.color.value = "layer" if usual else bool(settings.convert2lab)
            self.range_mode.value = _AUTOMATIC
            if settings.intensity_range not in (None, self.intensity_range(source)):
                self.range_text.value = "{!r} {!r}".format(*settings.intensity_range)
                self.range_mode.value = _TYPED
        self._suggested = self._method_defaults()
        self._announce()

    def suit(self, source: Source) -> None:
        """Move the controls to an image's defaults, unless the user set them."""
        shape, own = source.spatial_shape, metadata_of(source.layer).get("settings")
        self._ndim = len(long_axes(shape))
        plain: dict[str, Any] = {
            "n_segments": usual_count(shape),
            "method": usual_method(shape),
        }
        self._usual = usual = Settings(**plain | (own or {}))
        with keeping_focus(self.count), self.changed.blocked():
            self._suggest({self.count: usual.n_segments})
            self._suggest({self.method: usual.method})  # Not while it is custom.
            self._suggest(self._method_defaults())

    def reset(self, source: Source | None) -> None:
        """Bring back the image's defaults, which then follow the image again."""
        with keeping_focus(self.count):
            self.adopt(self._usual, source)
        self._suggested |= {x: x.value for x in (self.count, self.method)}

    def size_text(self, source: Source, shape: tuple[int, ...]) -> str:
        voxels, geometry = math.prod(shape) / self.count.value, source.geometry
        sides = long_axes(shape, geometry.spacing)
        across = (voxels * np.prod(sides)) ** (1 / max(1, len(sides)))
        word = "voxels" if len(sides) == 3 else "pixels"
        unit = geometry.unit or word
        is_even = self.components["sampling"].value == "grid"
        size = f"{'each about' if is_even else 'on average'} {across:.3g} {unit} across"
        return f"Method {self.method.value}: {size}, or {voxels:,.0f} {word}."

    def _overrides(self) -> dict[str, Any]:
        method = METHODS[self._base]
        return {
            name: control.value
            for name, control in self.components.items()
            if control.value != getattr(method, name)
        }

    def _method_defaults(self) -> dict[Any, Any]:
        usual = self._usual
        usual = usual if usual.method == self._base else Settings(method=self._base)
        return {self.alpha: usual.alpha_for(self._ndim), self.beta: usual.exponent}

    def _suggest(self, values: dict[Any, Any]) -> None:
        for control, value in values.items():
            if control.value == self._suggested.get(control):
                control.value = self._suggested[control] = value

    def _apply_method(self, _: object = None) -> None:
        self._base = self.method.value
        for name, control in self.components.items():
            set_quietly(control, getattr(METHODS[self._base], name))
        with self.changed.blocked():
            self._suggest(self._method_defaults())
        self._announce()

    def _announce(self, _: object = None) -> None:
        position = round(_SLIDER_STEPS * math.log10(max(self.alpha.value, 1e-9)))
        set_quietly(
            self._slider, int(np.clip(position, self._slider.min, self._slider.max))
        )
        uses_alpha = COMPONENTS["path_cost"][
            self.components["path_cost"].value
        ].uses_alpha
        self.alpha_row.enabled = self.beta.enabled = uses_alpha
        is_custom = bool(self._overrides())
        if is_custom != (CUSTOM in self.method.choices):
            self.method.offer([*_METHODS, (CUSTOM, CUSTOM)] if is_custom else _METHODS)
        set_quietly(self.method, CUSTOM if is_custom else self._base)
        self.changed.emit()
