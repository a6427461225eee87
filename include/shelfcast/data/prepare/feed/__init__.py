"""Find where the feed, and not demand, has changed: rows that are missing, rescaled, repeated or misdated."""
