"""napari's sample data."""

from ... import samples
from ..layers.layer_data import LayerData, layers_of


def brain_sample() -> list[LayerData]:
    return layers_of(samples.brain())


def knee_sample() -> list[LayerData]:
    return layers_of(samples.knee())


def nuclei_sample() -> list[LayerData]:
    return layers_of(samples.nuclei())


def photograph_sample() -> list[LayerData]:
    return layers_of(samples.photograph())
