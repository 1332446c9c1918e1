"""Training, validation and the gate. Only `network` and `fitting` import torch."""
