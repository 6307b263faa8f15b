"""Where the first seeds go. A sampler gives distinct lattice points in the mask."""
