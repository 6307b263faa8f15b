"""What is drawn over the image on napari's canvas."""
