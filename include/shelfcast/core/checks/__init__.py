"""Every check of the data, with its outcome and its words. Light enough for DAG parsing."""

from shelfcast.core.checks import feed, formats, planners, plausibility, store, tables

CHECKS = formats.CHECKS | tables.CHECKS | feed.CHECKS | planners.CHECKS | plausibility.CHECKS | store.CHECKS
