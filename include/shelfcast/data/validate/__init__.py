"""Validate the ingested data with Great Expectations."""

import logging
import os

os.environ["GX_ANALYTICS_ENABLED"] = "false"  # here, so that it is set before any module imports the library
# On import it logs about 200 notes on its own docstrings, which would bury the verdict in a task's log.
logging.getLogger("great_expectations._docs_decorators").setLevel(logging.WARNING)
