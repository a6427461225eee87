"""The forecasting methods. They take arrays and frames, and know nothing of runs or stores."""
