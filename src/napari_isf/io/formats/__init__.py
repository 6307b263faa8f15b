"""One module for each format. Errors are named and files replaced a level up."""
