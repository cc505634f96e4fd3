"""Checks the URLs and addresses that flags give, without repeating them: they may hold secrets."""

import re
from urllib.parse import SplitResult, urlsplit

import click


def split_url(url: str, flag: str, schemes: tuple[str, ...]) -> SplitResult:
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in schemes and parts.hostname and parts.port != 0
        (parts.hostname or "").encode("idna")
    except ValueError:
        is_valid = False
    if not (is_valid and re.fullmatch("[!-~]+", url)):
        forms = " or ".join(f"{scheme}://HOST[:PORT]" for scheme in schemes)
        raise click.UsageError(f"{flag} needs a URL that begins {forms}, in ASCII with no spaces.")
    return parts


def split_address(text: str) -> tuple[str, int]:
    """[ADDRESS:]PORT, on loopback unless an address is given."""
    address, _, port = text.rpartition(":")
    if not (port.isdecimal() and 0 < int(port) < 2**16):
        raise click.UsageError(f"--metrics needs [ADDRESS:]PORT, not {text!r}.")
    return address.strip("[]") or "127.0.0.1", int(port)
