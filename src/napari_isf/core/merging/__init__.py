"""Merging supervoxels: their graph, and the order in which neighbours merge."""
