"""Rasters on a web server, of which only the parts that are needed are fetched."""

import re
from http.client import HTTPException
from urllib.request import Request, urlopen

PATIENCE = 20  # s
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
    return bool(re.match(r"(?i)https?://", path))


def without_secrets(path: str) -> str:
    """An address with no query or password, which may be keys, for messages and results."""
    return re.sub(r"(?<=//)[^/]*@|[?#].*", "", path) if is_url(path) else path


def describe_remote(url: str) -> str:
    """What tells this version of the file from another. Raises ValueError with a message."""
    if re.match(r"[^/]*//[^/]*@", url):
        raise ValueError("holds a password, which is not sent. Use a signed address, or download the file.")
    try:
        with urlopen(Request(url, headers={"Range": "bytes=0-0"}), timeout=PATIENCE) as answer:
            ranged, headers = answer.status == 206, answer.headers
    except (OSError, ValueError, HTTPException) as error:
        cause = "not a valid address" if isinstance(error, ValueError | HTTPException) else error
        raise ValueError(f"cannot be fetched ({cause}). Check the address, or download the file.") from None
    if not ranged:
        raise ValueError("is on a server that will not send part of a file. Download it, and give its path.")
    version = headers.get("ETag") or headers.get("Last-Modified") or "unknown"
    return (
        f"read by range, so not hashed ({headers.get('Content-Range', '').rpartition('/')[2]} bytes, "
        f"version {version})"
    )
