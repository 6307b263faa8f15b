"""Watching a run, looking inside its forest, and measuring its supervoxels."""
