"""Blend the candidate models' forecasts."""
