"""From typed tables to the panel: a matrix of series x periods for the sales and for each driver."""
