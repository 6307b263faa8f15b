"""The Explore tab and playback: iterations, optimum paths and measurements."""
