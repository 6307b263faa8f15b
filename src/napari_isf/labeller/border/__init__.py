"""From the answer for a view to the voxels that change, at full resolution."""
