"""`harmonic`, a Kalman filter with a trend and seasonal harmonics. Start at `model.py`."""
