"""Inputs for the global models."""
