"""What every other package builds on: the settings, the panel, the hierarchy, periods and errors."""
