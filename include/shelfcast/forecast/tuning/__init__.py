"""Search for model settings with Optuna."""
