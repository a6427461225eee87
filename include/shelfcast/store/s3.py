"""A store in an S3 bucket.

Credentials, region and endpoint come from an Airflow connection, or else from boto3's default chain.
"""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from boto3.exceptions import Boto3Error
from botocore.exceptions import (
    BotoCoreError,
    ClientError,
    ConnectionError,
    CredentialRetrievalError,
    FlexibleChecksumError,
    HTTPClientError,
    IncompleteReadError,
    NoCredentialsError,
    ParamValidationError,
)
from botocore.parsers import ResponseParserError
from urllib3.exceptions import HTTPError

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
# Answers that may pass although their status is below 500. STS throttles with a 400.
_PASSING = re.compile(
    "Throttl|SlowDown|TooManyRequests|LimitExceeded|RequestTimeout|IncompleteBody|BadDigest|OperationAborted"
    "|IDPCommunicationError"
)
_BROKEN_TRANSFER = (
    ConnectionError, HTTPClientError, HTTPError, IncompleteReadError, FlexibleChecksumError,
    ResponseParserError, CredentialRetrievalError, Boto3Error,
)  # fmt: skip
_GONE = "NoSuchKey", "NoSuchUpload", "404"  # an answer without a body has its status as its code
_LARGEST_PUT, _PART = 5 * 10**9, 2**27  # bytes


class S3Store(Store):
    def __init__(self, url: str, connection: Connection | None = None) -> None:
        self.bucket, _, prefix = url.removeprefix("s3://").partition("/")
        self.prefix = f"{prefix.strip('/')}/" if prefix.strip("/") else ""
        with self._explained():
            try:
                self.client = s3_client(connection)
            except ValueError as error:  # botocore's answer to a malformed endpoint
                raise UserError(f"Cannot use {self.url('')}: {error}. Correct the AWS settings.") from None

    def url(self, key: str) -> str:
        return f"s3://{self.bucket}/{self.prefix}{key}"

    def read_versioned(self, key: str) -> tuple[bytes, str] | None:
        with self._explained():
            try:
                found = self.client.get_object(Bucket=self.bucket, Key=self.prefix + key)
            except self.client.exceptions.NoSuchKey:
                return None
            return found["Body"].read(), found["ETag"]

    def version(self, key: str) -> str | None:
        with self._explained(), suppress(ClientError):
            return str(self.client.head_object(Bucket=self.bucket, Key=self.prefix + key)["ETag"])
        # An answer to HEAD has no body, so only a GET tells a missing key from a missing bucket.
        return super().version(key)

    def write(self, key: str, content: bytes) -> None:
        with self._explained():
            self.client.upload_fileobj(io.BytesIO(content), self.bucket, self.prefix + key)

    def write_if(self, key: str, content: bytes, version: str | None) -> None:
        condition = {"IfMatch": version} if version else {"IfNoneMatch": "*"}
        with self._explained():
            try:
                self._put({"Bucket": self.bucket, "Key": self.prefix + key}, content, condition)
            except ClientError as error:
                status, code = _answer(error)
                # 412: the object has changed. 409: another conditional write is under way.
                if status in (409, 412) or code in _GONE:
                    raise Conflict(f"Another writer changed {self.url(key)}. Try again.") from None
                if status == 501 or code == "NotImplemented":
                    raise UserError(
                        f"The server of {self.url('')} refuses conditional writes, without which nothing can "
                        "be published. Upgrade it, or use another `store`."
                    ) from None
                raise

    def _put(self, place: dict[str, str], content: bytes, condition: dict[str, str]) -> None:
        """boto3's own upload in parts takes no condition."""
        if len(content) <= _LARGEST_PUT:
            self.client.put_object(**place, Body=content, **condition)
            return
        upload = place | {"UploadId": self.client.create_multipart_upload(**place)["UploadId"]}
        try:
            parts = []
            for number, start in enumerate(range(0, len(content), _PART), 1):
                sent = self.client.upload_part(
                    **upload, PartNumber=number, Body=content[start : start + _PART]
                )
                parts.append({"PartNumber": number, "ETag": sent["ETag"]})
            self.client.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts}, **condition)
        except BaseException:
            with suppress(Exception):  # parts that are left behind are billed, and no listing shows them
                self.client.abort_multipart_upload(**upload)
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
                try:
                    self.client.delete_object(Bucket=self.bucket, Key=self.prefix + key)
                except ClientError as error:
                    if _answer(error)[1] not in _GONE:  # Google Cloud Storage minds a missing key
                        raise

    @contextmanager
    def _explained(self) -> Iterator[None]:
        """Turn every S3 error into a message, which is `Unavailable` where a retry can help."""
        try:
            yield
        except NoCredentialsError:
            raise UserError(
                f"No AWS credentials were found for {self.url('')}. "
                "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE."
            ) from None
        except _BROKEN_TRANSFER as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise UserError(
                    f"The certificate of {self.url('')} is not trusted. Give the path of its authority's "
                    "certificate in AWS_CA_BUNDLE, or as `verify` in the connection's extras."
                ) from None
            raise Unavailable(
                f"Cannot use {self.url('')}: {error}. Check AWS_ENDPOINT_URL and the network."
            ) from None
        except ParamValidationError:
            raise UserError(f"{self.url('')} is not an S3 address. Write s3://bucket/prefix.") from None
        except BotoCoreError as error:
            raise UserError(f"Cannot use {self.url('')}: {error}. Correct the AWS settings.") from None
        except KeyError as error:  # such as a proxy's own page, with the status 200
            raise UserError(f"An answer about {self.url('')} lacks {error}. Check the endpoints.") from None
        except ClientError as error:
            raise _refusal(error, self.url("")) from None


def _answer(error: ClientError) -> tuple[int, str]:
    """The HTTP status and the error's code."""
    response = error.response
    return response["ResponseMetadata"]["HTTPStatusCode"], response.get("Error", {}).get("Code") or ""


def _refusal(error: ClientError, url: str) -> UserError:
    status, code = _answer(error)
    if status >= 500 or status in (408, 429) or _PASSING.search(code):
        return Unavailable(f"The server of {url} is failing or busy: {error} Try again later.")
    if code.startswith(("ExpiredToken", "TokenRefreshRequired")):  # a retry reads the credentials anew
        return Unavailable(f"The credentials for {url} have expired. Renew them, and try again.")
    if error.operation_name.startswith("AssumeRole"):
        return UserError(
            f"Cannot assume the role for {url}: {error} Check `role_arn`, and whom the role trusts."
        )
    advice = _ADVICE.get(code, f"{error} Check the address, the region and the credentials.")
    return UserError(f"Cannot use {url}. {advice}")
