"""A store in an S3 bucket.

Credentials, region and endpoint come from an Airflow connection, or else from boto3's default chain.
"""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import parse_qsl, unquote, urlsplit

import boto3
from botocore.config import Config
from botocore.exceptions import (
    ClientError,
    ConnectionError,
    HTTPClientError,
    IncompleteReadError,
    NoCredentialsError,
    ParamValidationError,
    PartialCredentialsError,
    ProfileNotFound,
)

from shelfcast.core.errors import Unavailable, UserError
from shelfcast.store.base import Conflict, Store

_ATTEMPTS = 4
_ADVICE = {
    "NoSuchBucket": "The bucket does not exist. Create it, or correct the address.",
    "AccessDenied": "Access was denied. Allow these credentials to list, get and put objects there.",
    "InvalidAccessKeyId": "The access key is unknown. Check AWS_ACCESS_KEY_ID.",
    "SignatureDoesNotMatch": "The secret key is wrong. Check AWS_SECRET_ACCESS_KEY.",
}


class S3Store(Store):
    def __init__(self, url: str, connection: str | None = None) -> None:
        self.bucket, _, prefix = url.removeprefix("s3://").partition("/")
        self.prefix = f"{prefix.strip('/')}/" if prefix.strip("/") else ""
        with self._explained():
            retries = Config(retries={"mode": "standard", "total_max_attempts": _ATTEMPTS})
            self.client = boto3.Session().client("s3", config=retries, **_client_settings(connection))

    def url(self, key: str) -> str:
        return f"s3://{self.bucket}/{self.prefix}{key}"

    def read_versioned(self, key: str) -> tuple[bytes, str] | None:
        with self._explained():
            try:
                found = self.client.get_object(Bucket=self.bucket, Key=self.prefix + key)
            except self.client.exceptions.NoSuchKey:
                return None
            return found["Body"].read(), found["ETag"]

    def write(self, key: str, content: bytes) -> None:
        with self._explained():
            self.client.upload_fileobj(io.BytesIO(content), self.bucket, self.prefix + key)

    def write_if(self, key: str, content: bytes, version: str | None) -> None:
        condition = {"IfMatch": version} if version else {"IfNoneMatch": "*"}
        with self._explained():
            try:
                self.client.put_object(Bucket=self.bucket, Key=self.prefix + key, Body=content, **condition)
            except ClientError as error:
                # 412: the object has changed. 409: another conditional write is under way.
                if error.response["ResponseMetadata"]["HTTPStatusCode"] in (409, 412):
                    raise Conflict(key) from None
                raise

    def keys(self, folder: str) -> list[str]:
        prefix = f"{self.prefix}{folder}/" if folder else self.prefix
        with self._explained():
            pages = self.client.get_paginator("list_objects_v2").paginate(Bucket=self.bucket, Prefix=prefix)
            found = [entry["Key"] for page in pages for entry in page.get("Contents", [])]
        return sorted(key.removeprefix(self.prefix) for key in found if not key.endswith("/"))

    def delete(self, keys: list[str]) -> None:
        with self._explained():
            for key in keys:
                self.client.delete_object(Bucket=self.bucket, Key=self.prefix + key)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn the S3 errors that a user can fix into messages that say how."""
        try:
            yield
        except NoCredentialsError:
            raise UserError(
                f"No AWS credentials were found for {self.url('')}. "
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE."
            ) from None
        except (ProfileNotFound, PartialCredentialsError) as error:
            raise UserError(f"Cannot use {self.url('')}: {error}. Correct the AWS settings.") from None
        except (ConnectionError, HTTPClientError, IncompleteReadError) as error:
            raise Unavailable(
                f"Cannot use {self.url('')}: {error}. Check AWS_ENDPOINT_URL and the network."
            ) from None
        except ParamValidationError:
            raise UserError(f"{self.url('')} is not an S3 address. Write s3://bucket/prefix.") from None
        except ClientError as error:
            if advice := _ADVICE.get(error.response["Error"]["Code"]):
                raise UserError(f"Cannot use {self.url('')}. {advice}") from None
            if error.response["ResponseMetadata"]["HTTPStatusCode"] >= 500:
                raise Unavailable(
                    f"The server of {self.url('')} is failing: {error} Try again later."
                ) from None
            raise


def _client_settings(connection: str | None) -> dict[str, str]:
    """Turn an Airflow AWS connection into boto3 arguments. Its login and password are the access keys."""
    address = urlsplit(connection or "")
    extras = dict(parse_qsl(address.query))
    extras |= json.loads(extras.get("__extra__", "{}"))
    settings = {name: extras.get(name) for name in ("endpoint_url", "region_name", "aws_session_token")}
    settings["aws_access_key_id"] = unquote(address.username or "") or extras.get("aws_access_key_id")
    settings["aws_secret_access_key"] = unquote(address.password or "") or extras.get("aws_secret_access_key")
    if extras.get("role_arn"):
        raise UserError(
            "`s3_connection` cannot assume a role. Give the role to the workers, or use AWS_PROFILE."
        )
    return {name: value for name, value in settings.items() if value}
