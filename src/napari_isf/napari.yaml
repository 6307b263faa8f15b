name: napari-isf
