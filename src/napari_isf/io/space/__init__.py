"""Where voxels lie: geometry, units, and how two grids line up."""
