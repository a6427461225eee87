"""Fit the models: which jobs there are, and how one of them is carried out."""
