"""All that touches napari or Qt. Internal; the manifest's ids are public."""
