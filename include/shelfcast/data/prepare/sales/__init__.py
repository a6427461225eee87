"""Find the series in the sales, and read each one's lines."""
