"""One module for each family of files. A folder up, detection.py and matrix_table.py choose among them."""
