"""Learning classes from a few marked supervoxels, by their looks and their place."""
