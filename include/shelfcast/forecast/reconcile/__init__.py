"""Make mean forecasts add up across the hierarchy."""
