"""The routes, with a module for each view of the page."""
