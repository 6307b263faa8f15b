"""Every change to a document: its `Editor`, the commands, and undo. No Qt."""
