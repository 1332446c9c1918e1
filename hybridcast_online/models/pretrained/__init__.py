"""`pretrained`, a network that has learnt from simulated series alone. Start at `model.py`."""
