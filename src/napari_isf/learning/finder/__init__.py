"""Few-shot instance segmentation: from some whole objects, all that are like them."""
