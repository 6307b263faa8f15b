"""One file for each tool. `toolbox.TOOLS` lists them."""
