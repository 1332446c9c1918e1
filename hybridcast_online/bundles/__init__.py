"""The file that carries a trained model from the trainer to the workers."""
