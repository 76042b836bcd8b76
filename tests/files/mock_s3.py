"""As much of S3 as it takes to list and read a folder, on the loopback address."""

import contextlib
import re
import threading
import urllib.parse
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from xml.sax.saxutils import escape


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *_):
        pass

    def reply(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    def do_GET(self):
        url = urllib.parse.urlsplit(self.path)
        bucket, _, key = urllib.parse.unquote(url.path)[1:].partition("/")
        folder = self.server.root / bucket
        if not folder.is_dir() or (key and not (folder / key).is_file()):
            self.reply(404)
        elif not key:
            self.reply(200, listing(folder, dict(urllib.parse.parse_qsl(url.query))))
        elif asked := re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", "")):
            data, (first, last) = (folder / key).read_bytes(), map(int, asked.groups())
            self.server.sent += len(part := data[first : last + 1])
            self.reply(206, part, Content_Range=f"bytes {first}-{last}/{len(data)}")
        else:
            self.reply(200, (folder / key).read_bytes())

    do_HEAD = do_GET


def listing(folder, query):
    prefix, entries = query.get("prefix", ""), set()
    for path in folder.rglob("*"):
        key = path.relative_to(folder).as_posix()
        if not (path.is_file() and key.startswith(prefix)):
            continue
        below, slash, _ = key[len(prefix) :].partition("/")
        if slash and "delimiter" in query:
            entries.add(
                f"<CommonPrefixes><Prefix>{escape(prefix + below)}/</Prefix></CommonPrefixes>"
            )
        else:
            size = path.stat().st_size
            entries.add(f"<Contents><Key>{escape(key)}</Key><Size>{size}</Size></Contents>")
    head = f"<KeyCount>{len(entries)}</KeyCount><IsTruncated>false</IsTruncated>"
    return f"<ListBucketResult>{head}{''.join(sorted(entries))}</ListBucketResult>".encode()


@contextlib.contextmanager
def serving(root):
    """Each folder of `root` is a bucket. The server's `sent` counts the bytes of files."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.root, server.sent = root, 0
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
