"""The built-in models beside Chronos-2, a foundation model. No model is trained on the data, or given a signal."""
