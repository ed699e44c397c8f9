"""Rasters on a web server, of which only the parts that are needed are fetched."""

import re
from http import HTTPStatus
from http.client import HTTPException, InvalidURL
from urllib.error import HTTPError
from urllib.request import Request, urlopen

_WEB_SCHEME = re.compile(r"(?i)https?://")  # "https://"
_SECRETS = re.compile(r"(?<=//)[^/]*@|[?#].*")  # "user:password@", "?signature=abc"
_WITH_PASSWORD = re.compile(r"[^/]*//[^/]*@")  # "https://user:password@"
_TIFF_STARTS = (b"II", b"MM")  # the first two bytes, which give the byte order

PATIENCE = 20  # s to wait for a server
GDAL_OPTIONS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "CPL_VSIL_CURL_USE_HEAD": "NO",  # A signed address allows GET alone.
    "CPL_VSIL_CURL_NON_CACHED": "/vsicurl/",  # A notebook would otherwise never see the file change.
    "GDAL_HTTP_TIMEOUT": 10 * PATIENCE,
    "GDAL_HTTP_CONNECTTIMEOUT": PATIENCE,
    "GDAL_HTTP_MAX_RETRY": 3,
    "GDAL_HTTP_RETRY_DELAY": 1,
}


def is_url(path: str) -> bool:
    """Whether a study's path is an http or https address."""
    return bool(_WEB_SCHEME.match(path))


def without_secrets(path: str) -> str:
    """The path as messages and results may show it: a web address loses its password and its query."""
    return _SECRETS.sub("", path) if is_url(path) else path


def network_fault(cause: str) -> str:
    """The message for a file that did not come, to follow the file's name."""
    return (
        f"cannot be fetched, since the network or the server failed ({cause}). Check the connection and the "
        "address and run again, or download the file."
    )


def read_range(url: str, offset: int, length: int) -> bytes:
    """Fetch `length` bytes from `offset` on. Raises OSError if they do not all come."""
    request = Request(url, headers={"Range": f"bytes={offset}-{offset + length - 1}"})
    try:
        with urlopen(request, timeout=PATIENCE) as answer:
            data = answer.read(length)
    except HTTPException as error:
        raise OSError(type(error).__name__) from None
    if len(data) < length:
        raise OSError(f"{len(data)} of {length} bytes came")
    return data


def is_other_than_tiff(url: str) -> bool:
    """Whether the server does answer, but with something else, such as a page to sign in on."""
    try:
        return read_range(url, 0, 2) not in _TIFF_STARTS
    except OSError:
        return False


def describe_remote(url: str) -> str:
    """A note of the file's size and version, which stands in for its checksum in the record.

    Raises ValueError, with a message for the user, if the file cannot be read in parts.
    """
    if _WITH_PASSWORD.match(url):
        raise ValueError("holds a password, which is not sent. Use a signed address, or download the file.")
    try:
        with urlopen(Request(url, headers={"Range": "bytes=0-0"}), timeout=PATIENCE) as answer:
            sends_parts = answer.status == HTTPStatus.PARTIAL_CONTENT
            headers = answer.headers
    except (ValueError, InvalidURL):
        raise ValueError("cannot be fetched (not a valid address). Check the address.") from None
    except (OSError, HTTPException) as error:
        if isinstance(error, HTTPError) and error.code < HTTPStatus.INTERNAL_SERVER_ERROR:
            raise ValueError(
                f"cannot be fetched ({error}). Check the address, or download the file."
            ) from None
        raise ValueError(network_fault(str(error))) from None
    if not sends_parts:
        raise ValueError("is on a server that will not send part of a file. Download it, and give its path.")
    size = headers.get("Content-Range", "").rpartition("/")[2]  # The header reads "bytes 0-0/12345".
    version = headers.get("ETag") or headers.get("Last-Modified") or "unknown"
    return f"read by range, so not hashed ({size} bytes, version {version})"
