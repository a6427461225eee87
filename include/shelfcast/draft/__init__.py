"""`shelfcast init`: look at a sales file and draft its dataset file."""
