"""Quantiles around the reconciled means."""
