"""Checks on the store that a run publishes to."""

from shelfcast.core.checks.policy import reads

CHECKS = {
    "unprotected_store": reads(
        "an S3 server that ignores the conditions on writes",
        "That does no harm while you run one at a time.",
        more="See [S3](store.md#s3).",
        counted=False,
    ),
}
