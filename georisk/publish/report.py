"""report.html: one printable file."""

import base64
import io
from typing import Any

import jinja2
import pandas as pd
from PIL import Image

from georisk import __version__
from georisk.publish.publication import Publication

MOST_ROWS = 60


def _picture(publication: Publication, path: str) -> str:
    """A chart as its PNG, and a map as a JPEG, which is under half the size."""
    png, jpeg = (publication.folder / path).read_bytes(), io.BytesIO()
    Image.open(io.BytesIO(png)).convert("RGB").save(jpeg, "JPEG", quality=90, subsampling=0)
    kind, data = ("png", png) if len(png) < 1.5 * jpeg.tell() else ("jpeg", jpeg.getvalue())
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"


def _block(
    block: str | list[str] | pd.DataFrame | tuple[str, str], publication: Publication
) -> dict[str, Any]:
    if isinstance(block, str):
        return {"paragraph": block}
    if isinstance(block, list):
        return {"points": block}
    if isinstance(block, tuple):
        return {"picture": _picture(publication, block[0]), "caption": block[1]}
    words = publication.units.words(block[:MOST_ROWS])
    kinds = ["number" if pd.api.types.is_numeric_dtype(block[column]) else column for column in block.columns]
    return {
        "headings": list(words),
        "kinds": kinds,
        "rows": words.to_numpy().tolist(),
        "more": len(block) - len(words),
    }


def write_report(publication: Publication, description: str) -> None:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("georisk.publish"), autoescape=True, trim_blocks=True
    )
    sections = [
        (section, [_block(block, publication) for block in section.blocks])
        for section in publication.sections
    ]
    page = templates.get_template("report.html").render(
        title=publication.title, description=description, sections=sections, version=__version__
    )
    publication.file("report.html").write_text(page, encoding="utf-8")
