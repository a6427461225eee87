"""Validate the ingested data with Great Expectations."""

import os

os.environ["GX_ANALYTICS_ENABLED"] = "false"  # here, so that it is set before any module imports the library
