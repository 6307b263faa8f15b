"""Training sets for nnU-Net."""
