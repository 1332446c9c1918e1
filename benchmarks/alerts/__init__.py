"""How often alerts are right, and how well DE4S forecasts."""
