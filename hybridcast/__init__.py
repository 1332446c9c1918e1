"""The `hybridcast` command, which wires the core, the stream and the trainer together."""
