"""The Label tab: the list of organs, the tools, the mouse and the keys."""
