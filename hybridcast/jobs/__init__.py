"""The work of the commands that take a file. The command line and the Python API both call it."""
