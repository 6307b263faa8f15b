"""The region adjacency graph of the supervoxels, and merging on it."""
