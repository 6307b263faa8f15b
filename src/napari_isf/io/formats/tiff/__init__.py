"""TIFF: plain, ImageJ, OME, BigTIFF and slides."""
