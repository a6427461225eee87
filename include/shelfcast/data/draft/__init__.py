"""Infer what the columns of a sales file mean.

`init` uses this to draft a dataset file, and `check` uses it to warn about implausible settings.
"""
