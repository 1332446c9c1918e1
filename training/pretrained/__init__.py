"""Making the weights of `pretrained` from simulated series. `make pretrained` runs `__main__.py`."""
