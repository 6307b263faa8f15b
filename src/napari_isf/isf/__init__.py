"""The Iterative Spanning Forest, and the graph and measures of its supervoxels."""
