"""From the bytes of a file to its cells, with one module for each format."""
