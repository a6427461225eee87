"""Read the forecasts that were made elsewhere, for the periods in which ours are scored."""
