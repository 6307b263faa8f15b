"""The user's work as immutable values, and the editor that changes it. No Qt."""
