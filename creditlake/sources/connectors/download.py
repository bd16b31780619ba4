"""Download a file from a URL, unless the server says that it has not changed."""

from functools import partial
from http import HTTPStatus
from itertools import count
from pathlib import Path

from creditlake.config.sources import Source
from creditlake.sources.connectors import http
from creditlake.sources.connectors.base import Pull, Remote

# The value of each of these reply headers is sent back in the next request, under the second name.
_CONDITIONAL_HEADERS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}
_WEB_PAGE_SAMPLE_BYTES = 100


def remotes(name: str, source: Source) -> list[Remote]:
    urls_by_name: dict[str, str] = {}
    for url in dict.fromkeys(source.url):
        name = public_url = http.public_url(url, source)
        # URLs that differ only in a hidden part must not be taken for versions of one file.
        numbers = count(2)
        while name in urls_by_name:
            name = f"{public_url} ({next(numbers)})"
        urls_by_name[name] = url
    return [Remote(name, partial(_pull, url, source)) for name, url in urls_by_name.items()]


def _pull(url: str, source: Source, workspace: Path, validators: dict[str, str]) -> Pull:
    def parse(reply: http.Reply) -> Pull:
        if reply.status == HTTPStatus.NOT_MODIFIED and validators:
            return Pull(data=None, validators=validators)
        if not reply.body or _is_web_page(reply.body):
            raise http.TransientError("a web page or nothing instead of data")
        next_validators = {
            request_header: reply.headers[reply_header]
            for reply_header, request_header in _CONDITIONAL_HEADERS.items()
            if reply_header in reply.headers
        }
        return Pull(reply.body, next_validators)

    return http.get(url, source, parse, headers=validators)


def _is_web_page(body: bytes) -> bool:
    return body[:_WEB_PAGE_SAMPLE_BYTES].lstrip().lower().startswith((b"<!doctype html", b"<html"))
