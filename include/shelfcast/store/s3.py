"""A store in an S3 bucket.

Credentials, region and endpoint come from an Airflow connection, or else from boto3's default chain.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from botocore.exceptions import (
    ClientError,
    ConnectionError,
    HTTPClientError,
    IncompleteReadError,
    NoCredentialsError,
    ParamValidationError,
    PartialCredentialsError,
    ProfileNotFound,
    SSLError,
)

from shelfcast.core.errors import Unavailable, UserError
from shelfcast.store.aws import s3_client
from shelfcast.store.base import Conflict, Store
from shelfcast.store.connections import Connection

_ADVICE = {
    "NoSuchBucket": "The bucket does not exist. Create it, or correct the address.",
    "AccessDenied": "Access was denied. Allow these credentials to list, get and put objects there.",
    "InvalidAccessKeyId": "The access key is unknown. Check AWS_ACCESS_KEY_ID.",
    "SignatureDoesNotMatch": "The secret key is wrong. Check AWS_SECRET_ACCESS_KEY.",
}


class S3Store(Store):
    def __init__(self, url: str, connection: Connection | None = None) -> None:
        self.bucket, _, prefix = url.removeprefix("s3://").partition("/")
        self.prefix = f"{prefix.strip('/')}/" if prefix.strip("/") else ""
        with self._explained():
            self.client = s3_client(connection)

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
                if (status := error.response["ResponseMetadata"]["HTTPStatusCode"]) in (409, 412):
                    raise Conflict(key) from None
                if status == 501 or error.response["Error"]["Code"] == "NotImplemented":
                    raise UserError(
                        f"The server of {self.url('')} refuses conditional writes, without which nothing can "
                        "be published. Upgrade it, or use another `store`."
                    ) from None
                raise

    def honours_conditions(self, key: str) -> bool:
        self.write(key, b"probe")
        try:
            for version in (None, f'"{32 * "0"}"'):
                with suppress(Conflict):
                    self.write_if(key, b"probe", version)
                    return False
            try:
                self.write_if(key, b"probe", self.version(key))
            except Conflict:
                raise UserError(
                    f"The server of {self.url('')} refuses conditional writes even when the condition holds, "
                    "so nothing can be published. Upgrade it, or use another `store`."
                ) from None
            return True
        finally:
            with suppress(UserError):  # a forecast needs no right to delete
                self.delete([key])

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
        except SSLError as error:
            if "CERTIFICATE_VERIFY_FAILED" not in str(error):
                raise Unavailable(f"Cannot use {self.url('')}: {error}. Check the network.") from None
            raise UserError(
                f"The certificate of {self.url('')} is not trusted. Give the path of its authority's "
                "certificate in AWS_CA_BUNDLE, or as `verify` in the connection's extras."
            ) from None
        except (ConnectionError, HTTPClientError, IncompleteReadError) as error:
            raise Unavailable(
                f"Cannot use {self.url('')}: {error}. Check AWS_ENDPOINT_URL and the network."
            ) from None
        except ParamValidationError:
            raise UserError(f"{self.url('')} is not an S3 address. Write s3://bucket/prefix.") from None
        except ClientError as error:
            status = error.response["ResponseMetadata"]["HTTPStatusCode"]
            if error.operation_name.startswith("AssumeRole") and status < 500:
                raise UserError(
                    f"Cannot assume the role for {self.url('')}: {error} "
                    "Check `role_arn`, and whom the role trusts."
                ) from None
            if advice := _ADVICE.get(error.response["Error"]["Code"]):
                raise UserError(f"Cannot use {self.url('')}. {advice}") from None
            if status >= 500:
                raise Unavailable(
                    f"The server of {self.url('')} is failing: {error} Try again later."
                ) from None
            raise
