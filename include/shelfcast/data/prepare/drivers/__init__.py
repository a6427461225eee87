"""Give every series its prices, promotions and other drivers, for the history and the horizon."""
