"""Interactive segmentation: clicks and boxes in, one organ out. See `action`."""
