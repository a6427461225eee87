"""Make an S3 client from an Airflow AWS connection, with the meaning that Airflow gives to its extras.

Airflow's provider for Amazon makes the session where it is installed, and botocore elsewhere. The provider is
not required, since importing Airflow can fail in the stages' own interpreter: see `connections.py`.
"""

import functools
import os
import re
from importlib import metadata
from typing import Any
from urllib.parse import urlsplit

import boto3
import botocore.session
from botocore import UNSIGNED
from botocore.config import Config
from botocore.credentials import AssumeRoleCredentialFetcher, DeferredRefreshableCredentials
from botocore.exceptions import BotoCoreError, NoCredentialsError

from shelfcast.core.errors import UserError
from shelfcast.store.connections import Connection

_KEYS = "aws_access_key_id", "aws_secret_access_key", "aws_session_token"
_USED = {
    *_KEYS, "session_kwargs", "region_name", "profile_name", "endpoint_url", "verify", "config_kwargs",
    "service_config",
}  # fmt: skip
_OF_ROLES = "role_arn", "assume_role_"
_RETRIES = {"mode": "standard", "total_max_attempts": 4}
_CHECKSUMS = "request_checksum_calculation", "response_checksum_validation"


def s3_client(connection: Connection | None) -> Any:
    """Without a connection, everything comes from boto3's default chain."""
    connection = connection or Connection("the AWS settings")
    connection.warn_of_unused(_unused(connection.extras))
    session, config = _session(connection), _config(connection)
    client = session.client("s3", config=config, **_place(connection, "s3"))
    if re.search(r"\.(amazonaws\.com(\.cn)?|api\.aws)$", urlsplit(client.meta.endpoint_url).hostname or ""):
        return client
    # Google Cloud Storage and others refuse botocore's checksums, and blame the signature.
    plain = Config(
        **{name: "when_required" for name in _CHECKSUMS if f"AWS_{name.upper()}" not in os.environ}
    )
    return session.client("s3", config=plain.merge(config), **_place(connection, "s3"))


def _unused(extras: dict[str, Any]) -> set[str]:
    names = {
        name for name in extras.keys() - _USED if not ("role_arn" in extras and name.startswith(_OF_ROLES))
    }
    for group, used in (("session_kwargs", _KEYS), ("service_config.s3", ("endpoint_url",))):
        names |= {f"{group}.{name}" for name in _nested(extras, group) if name not in used}
    return names


def _nested(extras: dict[str, Any], path: str) -> dict[str, Any]:
    for name in path.split("."):
        if not isinstance(extras := extras.get(name) or {}, dict):
            raise UserError(f"The extra `{name}` of `s3_connection` must be a JSON object. Correct it.")
    return extras


def _place(connection: Connection, service: str) -> dict[str, Any]:
    """As in Airflow, the connection's own `endpoint_url` is not that of STS."""
    extras = connection.extras
    usual = extras.get("endpoint_url") if service == "s3" else None
    endpoint, verify = _nested(extras, f"service_config.{service}").get("endpoint_url"), extras.get("verify")
    # An address holds only text, which boto3 would take for the path of a certificate.
    verify = {"true": True, "false": False}.get(str(verify).lower(), verify)
    return {"endpoint_url": endpoint or usual, "verify": verify}


def _config(connection: Connection) -> Config:
    stated = dict(_nested(connection.extras, "config_kwargs"))
    if stated.get("signature_version") == "unsigned":
        stated["signature_version"] = UNSIGNED
    try:
        return Config(**{"retries": dict(_RETRIES)} | stated)
    except (TypeError, ValueError, BotoCoreError) as error:
        raise UserError(f"Cannot use `config_kwargs` of {connection.label}: {error}. Correct it.") from None


def _session(connection: Connection) -> Any:
    extras = connection.extras
    if (extras or connection.login) and any(metadata.distributions(name="apache-airflow-providers-amazon")):
        return _providers_session(connection)
    keys = {name: extras.get(name) or _nested(extras, "session_kwargs").get(name) for name in _KEYS}
    if connection.login:
        keys |= dict(zip(_KEYS, (connection.login, connection.password or keys[_KEYS[1]]), strict=False))
    own = boto3.Session(
        **keys, region_name=extras.get("region_name"), profile_name=extras.get("profile_name")
    )
    if "role_arn" not in extras:
        return own
    if (method := extras.get("assume_role_method", "assume_role")) != "assume_role":
        raise UserError(
            f"The method {method} of {connection.label} needs Airflow's provider for Amazon. "
            "Run `pip install apache-airflow-providers-amazon` where the stages run."
        )
    if (credentials := own.get_credentials()) is None:
        raise NoCredentialsError
    fetcher = AssumeRoleCredentialFetcher(
        functools.partial(own.client, config=_config(connection), **_place(connection, "sts")),
        credentials,
        extras["role_arn"],
        {"RoleSessionName": "shelfcast"} | _nested(extras, "assume_role_kwargs"),
    )
    # They are renewed before they expire. botocore has no public way to set such credentials.
    inner = botocore.session.get_session()
    inner._credentials = DeferredRefreshableCredentials(fetcher.fetch_credentials, "assume-role")
    return boto3.Session(botocore_session=inner, region_name=own.region_name)


def _providers_session(connection: Connection) -> Any:
    """The provider also knows SAML, web identities and a company's own `session_factory`."""
    from airflow.providers.amazon.aws.hooks.base_aws import SessionFactory
    from airflow.providers.amazon.aws.utils.connection_wrapper import AwsConnectionWrapper

    wrapped = AwsConnectionWrapper.from_connection_metadata(
        "shelfcast", connection.login, connection.password, connection.extras
    )
    return SessionFactory(conn=wrapped, config=_config(connection)).create_session()
