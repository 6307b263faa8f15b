"""The user's work as values that never change: organs, marks, supervoxels. Internal."""
