"""The image foresting transform: from seeds to a forest, by their path costs."""
