"""Posts an event's line to a URL."""

import base64
import http.client
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import unquote

from hdout._cli.service.addresses import split_url
from hdout._cli.service.outbox import Refused

_TIMEOUT_SECONDS = 10
# These find fault with the line itself. Any other error may pass, or be mended.
_REFUSALS = (400, 413, 422)
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow one with a GET, and so report success without the line."""

    def redirect_request(self, *_: Any) -> None:
        return None


class Webhook:
    """No message names the URL, since it is often a secret."""

    def __init__(self, url: str) -> None:
        parts = split_url(url, "--webhook", ("http", "https"))
        self._url = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "hdout"}
        if parts.username:
            login = f"{unquote(parts.username)}:{unquote(parts.password or '')}"
            self._headers["Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
        proxies = urllib.request.ProxyHandler({} if parts.hostname in _LOOPBACK else None)
        self._opener = urllib.request.build_opener(proxies, _NoRedirects)

    def post(self, line: str) -> None:
        request = urllib.request.Request(self._url, line.encode(), self._headers)
        try:
            self._opener.open(request, timeout=_TIMEOUT_SECONDS).close()
        except urllib.error.HTTPError as error:
            error.close()
            kind = Refused if error.code in _REFUSALS else OSError
            raise kind(f"HTTP status {error.code}") from None
        except urllib.error.URLError as error:
            raise OSError(str(error.reason)) from None
        except (http.client.HTTPException, ValueError) as error:
            raise OSError(type(error).__name__) from None
