"""Panes beside napari's canvas: orthogonal planes, surfaces, and side by side."""
