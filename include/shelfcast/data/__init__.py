"""From a user's files to a validated panel of sales and drivers."""
