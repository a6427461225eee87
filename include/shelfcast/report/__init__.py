"""The report of a run or a backtest: one HTML file that opens offline."""
