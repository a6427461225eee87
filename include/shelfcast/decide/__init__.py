"""From a forecast to decisions: launches, what-ifs, overrides and orders."""
