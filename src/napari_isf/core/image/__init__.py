"""The image as the engine sees it: its features, on a padded grid of voxels."""
