"""What the stages work with: a run's folder, its partitions, and the loaders of earlier stages' files."""
