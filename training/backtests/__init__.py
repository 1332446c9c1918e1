"""Rolling-origin backtests: their forecasts, their scores and the report."""
