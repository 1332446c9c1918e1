"""Training, validation and the gate. Only `networks` imports torch."""
