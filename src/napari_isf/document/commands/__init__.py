"""The edits that can be submitted to an `Editor`."""
