"""A run: its folder, its stored files, its partitions and its manifest. It knows nothing of forecasting."""
