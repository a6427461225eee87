"""The training jobs of a run, and how they are carried out."""
