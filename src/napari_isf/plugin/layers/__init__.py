"""napari's layers as our arrays, and back."""
