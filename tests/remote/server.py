"""A folder on the loopback address, as a web server and as the S3 bucket `data`."""

import base64
import hashlib
import re
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, quote, unquote, urlsplit
from xml.sax.saxutils import escape

SECRET = "hunter2Zq"
DENIED = 403, b"<Error><Code>AccessDenied</Code></Error>"
FAULTS = ("error", "cut", "drop", "shifted", "short")


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.lock = threading.Lock()
        self.endpoint = f"http://127.0.0.1:{self.server_port}"

    def reset(self, root):
        self.root, self.requests, self.sent = root, [], 0
        self.fails_every, self.faults = 0, FAULTS
        self.has_ranges = self.has_index = True
        self.token = self.login = None
        self.gate = lambda request: None  # may return a status, body and headers to answer with

    def url(self, path, scheme="http"):
        name = path.relative_to(self.root).as_posix()
        return f"s3://data/{name}" if scheme == "s3" else f"{self.endpoint}/data/{quote(name)}"

    def handle_error(self, request, address):
        """A client hangs up once it has what it needs."""


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        query = {key: values[0] for key, values in parse_qs(url.query).items()}
        with server.lock:
            server.requests.append((url.path, self.headers))
            turn, rest = divmod(len(server.requests), server.fails_every or 10**9)
        self.fault = None if rest else server.faults[turn % len(server.faults)]
        path = server.root / unquote(url.path).removeprefix("/data").lstrip("/")
        if self.fault in ("drop", "silent"):
            time.sleep(0.3 * (self.fault == "silent"))
            self.close_connection = True
        elif self.fault == "error":
            self.reply(503)
        elif answer := server.gate(self):
            self.reply(*answer)
        elif server.login and "Cookie" not in self.headers:
            self.log_in(url, query)
        elif server.token and query.get("token") != server.token:
            self.reply(*DENIED)
        elif "list-type" in query:
            self.list_bucket(query.get("prefix", ""), bool(query.get("delimiter")))
        elif path.is_file():
            self.send_file(path)
        elif path.is_dir() and server.has_index and "x-amz-date" not in self.headers:
            links = (quote(entry.name) + "/" * entry.is_dir() for entry in path.iterdir())
            page = "<html><a href='../'>" + "".join(f'<a href="{link}">' for link in links)
            self.reply(200, page.encode(), {"Content-Type": "text/html"})
        else:
            self.reply(404, b"<Error><Code>NoSuchKey</Code></Error>")

    def log_in(self, url, query):
        """As Earthdata does: another host takes the password, and this one then sets a cookie."""
        if "code" in query:
            self.reply(302, b"", {"Location": url.path, "Set-Cookie": "session=1; Path=/"})
        elif url.path != "/login":
            self.reply(302, b"", {"Location": f"{self.server.endpoint}/login?to={url.path}"})
        elif (
            self.headers["Authorization"] == f"Basic {base64.b64encode(self.server.login).decode()}"
        ):
            back = f"http://localhost:{self.server.server_port}{query['to']}?code=1"
            self.reply(302, b"", {"Location": back})
        else:
            self.reply(200, b"<!DOCTYPE html><p>Log in", {"Content-Type": "text/html"})

    def send_file(self, path):
        status, size = path.stat(), path.stat().st_size
        headers = {"ETag": etag(path), "Last-Modified": formatdate(status.st_mtime, usegmt=True)}
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if not (asked and self.server.has_ranges):
            return self.reply(200, path.read_bytes(), headers)
        start, stop = int(asked[1]), min(int(asked[2]) + 1, size)
        if start >= size:
            return self.reply(416)
        start += self.fault == "shifted"
        headers["Content-Range"] = f"bytes {start}-{stop - 1}/{size}"
        with path.open("rb") as file:
            file.seek(start)
            self.reply(206, file.read(max(0, stop - start - (self.fault == "short"))), headers)

    def list_bucket(self, prefix, is_shallow):
        entries = set()
        for path in filter(lambda path: path.is_file(), self.server.root.rglob("*")):
            key = path.relative_to(self.server.root).as_posix()
            first, slash, _ = key.removeprefix(prefix).partition("/")
            if key.startswith(prefix) and slash and is_shallow:
                entries.add(f"<CommonPrefixes><Prefix>{prefix}{first}/</Prefix></CommonPrefixes>")
            elif key.startswith(prefix):
                modified = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(path.stat().st_mtime))
                entries.add(
                    f"<Contents><Key>{escape(key)}</Key><Size>{path.stat().st_size}</Size>"
                    f"<ETag>{etag(path)}</ETag><LastModified>{modified}</LastModified></Contents>"
                )
        self.reply(200, f"<ListBucketResult>{''.join(entries)}</ListBucketResult>".encode())

    def reply(self, status, body=b"", headers=()):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **dict(headers)}.items():
            self.send_header(name, value)
        self.end_headers()
        if self.fault == "cut":
            body, self.close_connection = body[: len(body) // 2], True
        with self.server.lock:
            self.server.sent += len(body)
        self.wfile.write(body)


def etag(path):
    return f'"{hashlib.sha1(str(path.stat().st_ctime_ns).encode()).hexdigest()}"'
