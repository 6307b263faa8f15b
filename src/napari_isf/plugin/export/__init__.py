"""The Export tab, and napari's writer for labels layers."""
