"""The two other planes and the surface, beside napari's canvas."""
