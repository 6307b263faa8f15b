"""The image foresting transform (IFT): seeds in, an optimum-path forest out."""
