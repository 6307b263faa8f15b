"""Finishing operations on one organ: a mask and a voxel size in, a mask out."""
