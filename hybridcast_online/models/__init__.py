"""The forecasting models, as they are served. `registry.py` lists them, and `training` fits them."""
