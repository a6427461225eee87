"""What a run gives its readers: the tables, the review pages' cards and the report's facts."""
