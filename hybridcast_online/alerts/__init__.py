"""Alert detectors. Each keeps its episode in the series' state and adds what it raises to `state.unsent`."""
