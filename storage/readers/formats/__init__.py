"""One module for each family of files. detection.py, a folder up, chooses among them."""
