"""The Supervoxels tab: choosing an image and settings, and running ISF."""
