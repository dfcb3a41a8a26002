# SPDX-License-Identifier: GPL-2.0-or-later
"""Handlers for an Origin."""
import email.utils
import random
import time
from typing import Optional, Union

from .origin import Gate, Handler
from .wire import Request, Stream, chunk, encode, has_field

FRESH = 'Cache-Control: max-age=3600'
# With FRESH, makes a response arrive 100 seconds past its lifetime.
STALE = 'Age: 3700'


def date(offset: float = 0) -> str:
    return email.utils.formatdate(time.time() + offset, usegmt=True)


def noise(size: int, seed: int = 0) -> bytes:
    """Bytes that never repeat, so that a misplaced piece shows."""
    return random.Random(seed).randbytes(size)


def raw(data: Union[bytes, str], close: bool = False) -> Handler:
    def handler(request: Request, stream: Stream) -> None:
        stream.send(data)
        if close:
            stream.shutdown()
    return handler


class Reply:
    """One fixed response, whatever was asked.

    The default body names the request that it answers, so no two are alike.
    framing is 'length', 'chunked' or 'close'. The origin stops at gate:
    before the head, or after gate_at bytes of the body. With cut_at, it
    closes after that many.
    """

    def __init__(self, *fields: str, status: int = 200,
                 body: Optional[bytes] = None, framing: str = 'length',
                 gate: Optional[Gate] = None, gate_at: Optional[int] = None,
                 cut_at: Optional[int] = None) -> None:
        self.fields = fields
        self.status = status
        self.body = body
        self.framing = framing
        self.gate = gate
        self.gate_at = gate_at
        self.cut_at = cut_at

    def head(self, length: int) -> bytes:
        fields = list(self.fields)
        if not has_field(fields, 'date'):
            fields.append(f'Date: {date()}')
        if self.status not in (204, 304):
            fields.append({'length': f'Content-Length: {length}',
                           'chunked': 'Transfer-Encoding: chunked',
                           'close': 'Connection: close'}[self.framing])
        return encode(f'HTTP/1.1 {self.status} Scripted', fields)

    def frame(self, data: bytes) -> bytes:
        return chunk(data) if data and self.framing == 'chunked' else data

    def __call__(self, request: Request, stream: Stream) -> None:
        body = self.body
        if body is None:
            body = b'response %04d' % request.number
        if self.gate and self.gate_at is None:
            self.gate.hold()
        pending = self.head(len(body))
        if request.method == 'HEAD' or self.status in (204, 304):
            return stream.send(pending)
        body = body[:self.cut_at]
        if self.gate and self.gate_at is not None:
            stream.send(pending + self.frame(body[:self.gate_at]))
            self.gate.hold()
            pending, body = b'', body[self.gate_at:]
        pending += self.frame(body)
        if self.framing == 'chunked' and self.cut_at is None:
            pending += chunk(b'')
        stream.send(pending)
        if self.framing == 'close' or self.cut_at is not None:
            stream.shutdown()


class Resource:
    """A file on a well-behaved server: it honours conditionals and a single
    range. sent counts the bytes of body that it has been asked for."""

    def __init__(self, body: bytes, *fields: str, etag: Optional[str] = '"1"',
                 modified: Optional[str] = None) -> None:
        self.body = body
        self.etag = etag
        self.modified = modified
        self.fields = [*fields, 'Accept-Ranges: bytes']
        if etag:
            self.fields.append(f'ETag: {etag}')
        if modified:
            self.fields.append(f'Last-Modified: {modified}')
        self.sent = 0

    def is_current(self, request: Request) -> bool:
        if tags := request['If-None-Match']:
            return self.etag in [tag.strip() for tag in tags.split(',')]
        return bool(self.modified and
                    request['If-Modified-Since'] == self.modified)

    def span(self, request: Request) -> Optional[range]:
        """The bytes asked for, or None for the whole."""
        wanted = request['Range']
        if (not wanted or ',' in wanted or
                request['If-Range'] not in (None, self.etag, self.modified)):
            return None
        first, last = wanted.removeprefix('bytes=').split('-')
        assert not first or not last or int(first) <= int(last), \
            f'the agent sent the malformed range {wanted}'
        whole = range(len(self.body))
        if not first:
            return whole[max(len(whole) - int(last), 0):]
        return whole[int(first):int(last) + 1 if last else None]

    def reply(self, request: Request) -> Reply:
        if request['If-Match'] not in (None, '*', self.etag):
            return Reply(status=412)
        if self.is_current(request):
            return Reply(*self.fields, status=304)
        span, size = self.span(request), len(self.body)
        if span is None:
            return Reply(*self.fields, body=self.body)
        if not span:
            return Reply(f'Content-Range: bytes */{size}', status=416)
        return Reply(*self.fields,
                     f'Content-Range: bytes {span[0]}-{span[-1]}/{size}',
                     status=206, body=self.body[span.start:span.stop])

    def __call__(self, request: Request, stream: Stream) -> None:
        reply = self.reply(request)
        if request.method == 'GET':
            self.sent += len(reply.body or b'')
        reply(request, stream)
