"""What a run stores. `folders` declares every file, and the other modules load them as the method's types."""
