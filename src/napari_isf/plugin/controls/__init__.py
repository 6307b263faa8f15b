"""Qt pieces that know nothing of supervoxels."""
