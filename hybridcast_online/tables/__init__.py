"""Many series as pandas tables: panels in, forecasts out."""
