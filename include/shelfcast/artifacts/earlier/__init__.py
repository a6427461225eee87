"""The adapter for what earlier releases stored. No other code knows how their runs differ from today's."""
