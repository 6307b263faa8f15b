"""The image foresting transform: one pass, from seeds to a forest."""
