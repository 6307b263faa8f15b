"""Applying a prediction to the image's own voxels, at full resolution."""
