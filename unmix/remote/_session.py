"""Reach the server of a URL through fsspec or s3fs, with the user's own settings.

This adds further attempts, and errors that name the way out and quote no secret.
"""

import errno
import logging
import os
import posixpath
import random
import re
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from time import sleep, time
from typing import Any, TypeVar
from urllib.parse import quote, unquote

from unmix._paths import URL, shown, without_secrets
from unmix.errors import InputError, RunError, UnmixError

T = TypeVar("T")

_PAUSES = (0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4)  # seconds, on average, before each further attempt
_SILENCE_SECONDS = 20
_LONGEST_WAIT = 3600  # seconds that a server may ask for with Retry-After
_SLOWEST = 10_000  # bytes a second, for a server that never falls silent and never finishes
_DOWNLOAD_SECONDS = 6 * 3600
_KEPT_IN_PATHS = "/%:@!$&'()*+,;=~"
_WEB_ADVICE = "A signed URL may have expired, or ~/.netrc may lack the login"
_S3_ADVICE = (
    "Check your AWS credentials. For a public bucket, set AWS_NO_SIGN_REQUEST=YES. For a "
    "requester-pays bucket, AWS_REQUEST_PAYER=requester agrees to the charges"
)

_busy_until: dict[str, float] = {}  # by host, so that all threads heed one Retry-After


@dataclass(frozen=True)
class Address:
    """A URL. Its text has neither the login nor the query."""

    scheme: str
    host: str  # or the bucket
    path: str  # spelt as it was given, since a signature covers the spelling
    login: str = field(default="", repr=False)
    query: str = field(default="", repr=False)

    @classmethod
    def parse(cls, text: str) -> "Address":
        url = URL.match(text.strip())
        if not url or url["scheme"].lower() not in ("http", "https", "s3") or not url["host"]:
            raise InputError(
                f"{shown(text)} is not a local file, nor a URL that begins with https://, http:// "
                "or s3:// and a host. Download it, and give its path."
            )
        secrets = url["login"] or "", url["query"] or ""
        return cls(url["scheme"].lower(), url["host"], url["path"].rstrip("/"), *secrets)

    def __str__(self) -> str:
        return f"{self.scheme}://{self.host}{self.path}"

    @property
    def key(self) -> str:
        """The path as a folder on a disk would have it."""
        return (self.path if self.scheme == "s3" else unquote(self.path)).lstrip("/")

    def joined(self, name: str) -> "Address":
        """Return the address of `name` from here. A token in the query may be good for it too."""
        is_web = self.scheme != "s3"
        path = posixpath.normpath(f"{self.path}/{quote(name, '/*[]') if is_web else name}")
        return replace(self, path=path.rstrip("/"), query=self.query if is_web else "")

    def with_secrets(self) -> str:
        """Return the URL to ask a web server for."""
        login = quote(self.login, ":%") + "@" if self.login else ""
        query = "?" + quote(self.query, _KEPT_IN_PATHS + "?[]") if self.query else ""
        return f"{self.scheme}://{login}{self.host}{quote(self.path, _KEPT_IN_PATHS)}{query}"


class ForbiddenError(PermissionError):
    """Status 403, which S3 also gives for a missing key to those who may not list the bucket."""


class TransientError(Exception):
    """A failure that another attempt may not meet. Its text holds no URL."""


def with_retries(address: Address, request: Callable[[Any], T]) -> T:
    """Call `request` with the file system of `address`, until it succeeds or fails for good."""
    for pause in (0, *_PAUSES):
        asked = _busy_until.get(address.host, 0) - time()
        sleep(max(asked, pause * random.uniform(0.5, 1.5)))
        try:
            return _attempt(address, request)
        except ImportError:
            raise InputError(
                f"{address} is a URL, and reading one needs the extra 'cloud'. Install it with "
                "pip install '.[cloud]' in unmix's folder, on the workers too, or download it."
            ) from None
        except Exception as error:
            failure = _translate(error, address)
        # Raised out here, so that no traceback holds the library's error, which quotes the URL.
        if not isinstance(failure, TransientError):
            raise failure
    raise RunError(
        f"{address} cannot be read: {failure}, in the last of {len(_PAUSES) + 1} attempts. Check "
        "the address and the network; the same command resumes a run."
    )


def deadline(span: range | None) -> float:
    """Return the seconds that a request for `span`, or for a whole object, may take."""
    return _SILENCE_SECONDS + len(span) / _SLOWEST if span else _DOWNLOAD_SECONDS


def timestamp(date: str) -> int:
    """Return the date in a header as seconds since 1970, or 0 if it is none."""
    from email.utils import parsedate_to_datetime

    with suppress(ValueError):
        return int(parsedate_to_datetime(date).timestamp())
    return 0


def _attempt(address: Address, request: Callable[[Any], T]) -> T:
    from botocore.exceptions import NoCredentialsError
    from fsspec.config import conf

    loop = _event_loop(os.getpid())
    variables = [item for item in os.environ.items() if item[0].startswith("AWS_")]
    settings = repr((conf, variables))
    if address.scheme != "s3":
        return request(_web(loop, settings))
    with suppress(NoCredentialsError):
        return request(_s3(loop, settings, address.login))
    return request(_s3(loop, settings, "", anon=True))


@cache
def _web(loop: Any, settings: str) -> Any:
    """One file system serves all threads, until the `settings` change in a Python session."""
    import aiohttp
    import fsspec

    logging.getLogger("fsspec.http").addFilter(_hide_secrets)
    configured = fsspec.config.conf.get("http", {}) | fsspec.config.conf.get("https", {})
    client = {
        "trust_env": True,  # proxies, and ~/.netrc
        "auto_decompress": False,
        "requote_redirect_url": False,  # a signature covers the spelling, as with `encoded`
        "timeout": aiohttp.ClientTimeout(sock_connect=_SILENCE_SECONDS, sock_read=_SILENCE_SECONDS),
    }
    options = {
        "client_kwargs": client | configured.get("client_kwargs", {}),
        "headers": configured.get("headers", {}) | {"Accept-Encoding": "identity"},
    }
    files = fsspec.filesystem(
        "https", encoded=True, loop=loop, skip_instance_cache=True, **(configured | options)
    )
    # fsspec 2027 retries too, but waits a minute at most, tells no other thread, and logs the URL.
    files.retries = 0
    return files


@cache
def _s3(loop: Any, settings: str, login: str, **options: Any) -> Any:
    """As `_web`. GDAL's two variables are heeded too, which botocore does not know."""
    import fsspec

    if login:
        options["key"], _, options["secret"] = map(unquote, login.partition(":"))
    if os.environ.get("AWS_NO_SIGN_REQUEST", "").upper() in ("YES", "TRUE", "ON", "1"):
        options["anon"] = True
    if os.environ.get("AWS_REQUEST_PAYER", "").lower() == "requester":
        options["requester_pays"] = True
    # Attempts are counted by `with_retries`. Those of botocore and s3fs would multiply them.
    config = {"retries": {"total_max_attempts": 1}, "max_pool_connections": 64}
    options["config_kwargs"] = config | fsspec.config.conf.get("s3", {}).get("config_kwargs", {})
    files = fsspec.filesystem(
        "s3", loop=loop, skip_instance_cache=True, use_listings_cache=False, **options
    )
    files.retries = 1
    files.connect_timeout = files.read_timeout = _SILENCE_SECONDS
    files.connect()
    return files


@cache
def _event_loop(process: int) -> Any:
    """A loop of our own, since fsspec's cannot be replaced when it is stuck."""
    import asyncio

    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, name="unmix-requests", daemon=True).start()
    return loop


def _replace_stuck_loop() -> None:
    """Break the deadlock that h5py's manual describes under "Python file-like objects".

    h5py reads under a lock. If the garbage collector meets an h5py object in the loop's thread,
    it waits there for that lock, while the reader waits for the loop.
    """
    answered = threading.Event()
    _event_loop(os.getpid()).call_soon_threadsafe(answered.set)
    if not answered.wait(1):
        _event_loop.cache_clear()


def _hide_secrets(record: logging.LogRecord) -> bool:
    record.msg, record.args = without_secrets(record.getMessage()), ()
    return True


def _translate(error: Exception, address: Address) -> Exception:
    """Return what a library's error means to the user. Its own text is never passed on."""
    import aiohttp
    from botocore import exceptions as aws
    from botocore.parsers import ResponseParserError

    broken = aws.HTTPClientError, aws.IncompleteReadError, aws.FlexibleChecksumError
    if isinstance(error, UnmixError):
        return error
    if isinstance(error, TimeoutError):
        _replace_stuck_loop()
        return TransientError("the server is too slow")
    if isinstance(error.__cause__, aws.ClientError):  # of which s3fs makes an OSError
        reply, about = error.__cause__.response, error.__cause__.response["ResponseMetadata"]
        code = re.sub(r"\W", "", str(reply.get("Error", {}).get("Code")))[:40]
        status = 408 if code == "RequestTimeout" else about["HTTPStatusCode"]
        advice = f"Its reason is {code}. {_S3_ADVICE}"
        return _for_status(address, status, about["HTTPHeaders"], advice)
    if isinstance(error, aiohttp.TooManyRedirects):
        return PermissionError(errno.EACCES, f"it redirects without end. {_WEB_ADVICE}")
    if isinstance(error, aiohttp.ClientResponseError) and error.headers is not None:  # not garbled
        return _for_status(address, error.status, error.headers, _WEB_ADVICE)
    if isinstance(error, aiohttp.ClientSSLError | aws.SSLError):
        return InputError(
            f"{address} cannot be read: the server's certificate is not trusted, or it does not "
            "speak HTTPS. SSL_CERT_FILE (AWS_CA_BUNDLE for S3) may name your institute's."
        )
    if isinstance(error, aiohttp.ClientConnectorError | aws.ConnectionError):
        return TransientError("the server cannot be reached")
    if isinstance(error, ValueError | aiohttp.RedirectClientError) and address.scheme != "s3":
        return InputError(f"{address} is not a valid URL, or redirects to none.")
    if isinstance(error, (*broken, ResponseParserError, aiohttp.ClientError)):
        return TransientError(f"the connection broke ({type(error).__name__})")
    if isinstance(error, ValueError | aws.BotoCoreError):
        return InputError(
            f"{address} cannot be asked for ({type(error).__name__}). Check the name of the "
            "bucket, AWS_ENDPOINT_URL, and your AWS profile and credentials."
        )
    if isinstance(error, OSError) and error.errno == errno.ENOSPC:
        return InputError(f"The disk is too full for {address}. Point TMPDIR at a larger one.")
    return error


def _for_status(address: Address, status: int, headers: Mapping, advice: str) -> Exception:
    if status >= 500 or status in (408, 425, 429):
        return _busy(address, status, headers.get("retry-after", ""))
    if status in (404, 410):
        return FileNotFoundError(errno.ENOENT, f"the server has no such file (status {status})")
    if status == 416:
        return EOFError()
    kind = ForbiddenError if status == 403 else PermissionError
    return kind(errno.EACCES, f"the server refuses it (status {status}). {advice}")


def _busy(address: Address, status: int, retry_after: str) -> Exception:
    """Hold back all requests to the server, for as many seconds or until the date that it asks."""
    now = time()
    seconds = int(retry_after) if retry_after.isdecimal() else timestamp(retry_after) - now
    if seconds > _LONGEST_WAIT:
        return RunError(
            f"The server of {address} asks for a wait of {seconds / 3600:.1f} hours. Run the same "
            "command then, and it resumes."
        )
    if seconds > 0:
        if _busy_until.get(address.host, 0) < now:
            logging.getLogger("unmix").info("Waiting %.0f s, as %s asks.", seconds, address.host)
        _busy_until[address.host] = now + seconds
    return TransientError(f"the server answers with status {status}")
