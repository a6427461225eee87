"""Find the series in the sales, and sum each one's lines into periods."""
