"""The stages of a run: the only code that reads or writes a run's files.

Each takes what earlier stages stored, so it can be retried on any worker with the same result.
"""
