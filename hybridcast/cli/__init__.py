"""The command line: flags and printing. The work is done by the modules of `hybridcast`."""
