"""The parts of a URL, and what a server says of the object there."""

import posixpath
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from urllib.parse import quote, unquote

from unmix._paths import URL, shown
from unmix.errors import InputError

_KEPT_IN_PATHS = "/%:@!$&'()*+,;=~"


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
        return replace(self, path=path.rstrip("/"), query=self.query * is_web)

    def in_full(self, ending: str = "") -> str:
        """Return the URL to ask a web server for, secrets and all."""
        login = quote(self.login, ":%") + "@" * bool(self.login)
        query = "?" * bool(self.query) + quote(self.query, _KEPT_IN_PATHS + "?[]")
        path = quote(self.path, _KEPT_IN_PATHS) + ending
        return f"{self.scheme}://{login}{self.host}{path}{query}"


class Version(NamedTuple):
    """What tells one content of an object from another."""

    size: int
    etag: str
    modified: int  # in seconds since 1970; 0 if the server does not say
