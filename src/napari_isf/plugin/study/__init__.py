"""The Study dock: going from case to case, saving each, and proposing organs."""
