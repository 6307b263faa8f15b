"""Organs and the edits made to them, with no Qt. Internal."""
