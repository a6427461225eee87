"""The stages of a run: one module for each box in a DAG.

Each takes what earlier stages stored, so it can be retried on any worker with the same result.
"""
