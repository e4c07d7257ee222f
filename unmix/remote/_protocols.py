"""One request to a web server or to S3, on fsspec's sessions, and what its failure means."""

import errno
import html
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping
from contextlib import asynccontextmanager
from typing import Any, NamedTuple
from urllib.parse import parse_qs, unquote, urljoin, urlsplit

import fsspec

from unmix.errors import InputError
from unmix.remote._address import Address, Version

SILENCE_SECONDS = 20
_MOST_ENTRIES = 1_000_000
_PAGE_BYTES = 2**24
_CONNECTIONS = 64
_PASSING = (408, 425, 429)  # and all from 500


class PassingError(Exception):
    """A failure that another attempt may not meet. Its text holds no URL."""


class Reply(NamedTuple):
    status: int
    headers: Mapping[str, str]  # by names in lower case
    read: Callable[[int], Awaitable[bytes]]
    is_folder: bool = False


def connect(address: Address) -> "Web | Bucket":
    """Return what speaks to the server of `address`."""
    try:
        return Bucket(address) if address.scheme == "s3" else Web()
    except ImportError:
        raise InputError(
            f"{address} is a URL, and reading one needs the extra 'cloud'. Install it with "
            "pip install '.[cloud]' in unmix's folder, on the workers too, or download the file."
        ) from None


def _check_status(status: int, advice: str) -> None:
    if status >= 500 or status in _PASSING:
        raise PassingError(f"the server answers with status {status}")
    if status in (404, 410):
        raise FileNotFoundError(errno.ENOENT, f"the server has no such file (status {status})")
    if status >= 300 and status != 416:
        raise PermissionError(errno.EACCES, f"the server refuses it (status {status}). {advice}")


class Web:
    """HTTP and HTTPS. The login for a host comes from ~/.netrc, after a redirection too."""

    def __init__(self) -> None:
        import aiohttp

        self._timeout = aiohttp.ClientTimeout(
            sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS
        )
        options = {"trust_env": True, "auto_decompress": False}
        self._files = fsspec.filesystem("https", client_kwargs=options)

    @asynccontextmanager
    async def get(self, address: Address, span: str, ending: str = "") -> AsyncIterator[Reply]:
        import aiohttp
        from yarl import URL

        headers = {"Accept-Encoding": "identity"} | ({"Range": span} if span else {})
        session = await self._files.set_session()
        advice = "A signed URL may have expired, or ~/.netrc may lack the login"
        # The errors of aiohttp quote the whole URL, so their text is never passed on.
        try:
            url = URL(address.in_full(ending), encoded=True)
            async with session.get(url, headers=headers, timeout=self._timeout) as reply:
                _check_status(reply.status, advice)
                named = {name.lower(): value for name, value in reply.headers.items()}
                yield Reply(reply.status, named, reply.content.read, reply.url.path.endswith("/"))
        except aiohttp.TooManyRedirects:
            raise PermissionError(errno.EACCES, f"it redirects without end. {advice}") from None
        except aiohttp.ClientSSLError:
            raise InputError(
                f"{address} cannot be read: the server's certificate is not trusted, or it does "
                "not speak HTTPS. SSL_CERT_FILE may name your institute's certificates."
            ) from None
        except aiohttp.ClientConnectorError:
            raise PassingError("the server cannot be reached") from None
        except InputError:
            raise
        except ValueError:
            raise InputError(f"{address} is not a valid URL, or redirects to none.") from None
        except aiohttp.ClientError as error:
            raise PassingError(f"the connection broke ({type(error).__name__})") from None

    async def entries(self, folder: Address, deep: bool) -> dict[str, Version | None]:
        """Return the names that the folder's page links to; those of folders end in a slash."""
        page = bytearray()
        async with self.get(folder, "", "/") as reply:
            if "html" not in reply.headers.get("content-type", "") or not reply.is_folder:
                return {}
            while len(page) < _PAGE_BYTES and (part := await reply.read(2**16)):
                page += part
        base, names = f"{folder}/", []
        for link in re.findall(r"""(?i)href=["']([^"'\[\]]+)""", page.decode(errors="replace")):
            target = urlsplit(urljoin(base, html.unescape(link)))
            inside = unquote(target.path).removeprefix(unquote(folder.path) + "/")
            if target.netloc == folder.host and re.fullmatch(r"(?!\.\.?/?$)[^/]+/?", inside):
                names.append(inside)
        return dict.fromkeys(names)


class Bucket:
    """S3, with the credentials that the AWS tools would find, or else with none."""

    def __init__(self, address: Address) -> None:
        key, _, secret = map(unquote, address.login.partition(":"))
        config = {
            "connect_timeout": SILENCE_SECONDS,
            "read_timeout": SILENCE_SECONDS,
            "retries": {"total_max_attempts": 1},  # they are counted by the caller
            "max_pool_connections": _CONNECTIONS,
        }
        self._signed = fsspec.filesystem(
            "s3", key=key or None, secret=secret or None, config_kwargs=config
        )
        self._public = fsspec.filesystem("s3", anon=True, config_kwargs=config)

    @asynccontextmanager
    async def get(self, address: Address, span: str) -> AsyncIterator[Reply]:
        if not address.key:
            raise FileNotFoundError(errno.ENOENT, "it is a bucket")
        options = {"Range": span} if span else {}
        if versions := parse_qs(address.query).get("versionId"):
            options["VersionId"] = versions[0]
        async with self._explained(address):
            reply = await self._call("get_object", address, Key=address.key, **options)
            about, body = reply["ResponseMetadata"], reply.get("Body")
            try:
                yield Reply(about["HTTPStatusCode"], about["HTTPHeaders"], body and body.read)
            finally:
                if body is not None:
                    body.close()

    async def entries(self, folder: Address, deep: bool) -> dict[str, Version | None]:
        """Return the names in a folder, or if `deep` all below it, with their versions."""
        prefix = folder.key + "/" * bool(folder.key)
        options = {"Prefix": prefix} | ({} if deep else {"Delimiter": "/"})
        found: dict[str, Version | None] = {}
        for _ in range(_MOST_ENTRIES // 1000):
            async with self._explained(folder):
                page = await self._call("list_objects_v2", folder, **options)
            for item in page.get("Contents", ()):
                time = int(item["LastModified"].timestamp())
                found[item["Key"]] = Version(item["Size"], item.get("ETag", ""), time)
            found |= dict.fromkeys(item["Prefix"] for item in page.get("CommonPrefixes", ()))
            if not page.get("IsTruncated"):
                return {key[len(prefix) :]: found[key] for key in found if key != prefix}
            options["ContinuationToken"] = page["NextContinuationToken"]
        raise InputError(f"{folder} holds over {_MOST_ENTRIES:,} objects. Name a part of it.")

    async def _call(self, method: str, address: Address, **options: str) -> Any:
        from botocore.exceptions import ClientError, NoCredentialsError

        async def ask(files: Any) -> Any:
            client = await files.set_session()
            return await getattr(client, method)(Bucket=address.host, **options)

        try:
            try:
                return await ask(self._signed)
            except NoCredentialsError:
                return await ask(self._public)
        except ClientError as error:
            status = error.response["ResponseMetadata"]["HTTPStatusCode"]
            code = re.sub(r"\W", "", str(error.response.get("Error", {}).get("Code")))[:40]
            if code == "RequestTimeout":
                raise PassingError("the request timed out") from None
            _check_status(status, f"Its reason is {code}: see to your AWS credentials")
            return error.response

    @asynccontextmanager
    async def _explained(self, address: Address) -> AsyncIterator[None]:
        import aiohttp
        from botocore import exceptions as aws
        from botocore.parsers import ResponseParserError

        broken = aws.HTTPClientError, aws.IncompleteReadError, aws.FlexibleChecksumError
        try:
            yield
        except aws.ConnectionError:
            raise PassingError("the server cannot be reached") from None
        except (*broken, ResponseParserError, aiohttp.ClientError) as error:
            raise PassingError(f"the connection broke ({type(error).__name__})") from None
        except InputError:
            raise
        except (aws.BotoCoreError, ValueError) as error:
            raise InputError(
                f"{address} cannot be asked for ({type(error).__name__}). Check the name of the "
                "bucket, AWS_ENDPOINT_URL, and your AWS profile and credentials."
            ) from None
