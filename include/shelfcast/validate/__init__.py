"""Judge the ingested data with Great Expectations."""
