"""Multi-atlas segmentation: registration, label fusion, and carrying through time."""
