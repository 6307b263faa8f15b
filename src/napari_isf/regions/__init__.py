"""The graph of supervoxels: growing, merging, splitting and measuring. Internal."""
