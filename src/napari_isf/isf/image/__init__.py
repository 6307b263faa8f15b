"""The image as ISF compares it: features on a padded grid of voxels."""
