"""The labelling tools. `toolbox.TOOLS` lists them."""
