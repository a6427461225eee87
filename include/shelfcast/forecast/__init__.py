"""The forecasting methods. They take arrays and frames, and know nothing of runs or storage.

Start with `pipeline.py`, which has the whole method on one page.
"""
