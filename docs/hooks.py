"""MkDocs hooks that let the same Markdown read well on GitHub and in the built site.

Write every link as it works in the repository. A link to a file outside docs/ works in the site if the
file matches OUTSIDE_FILES. Otherwise the strict build reports it.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

REPOSITORY = Path(__file__).resolve().parent.parent
OUTSIDE_FILES = ("CONTRIBUTING.md", "CITATION.cff", "gis_data/*/README.md", "notebooks/*.ipynb")

# The path in "](path)" or "](path#anchor)". A colon marks a URL, which is left alone.
RELATIVE_LINK = re.compile(r"(?<=\]\()[^\s:#()/][^\s:#()]*(?=[#)])")
# GitHub would print the ":::" instructions of mkdocstrings as text, so a page keeps them in a comment.
SITE_ONLY = re.compile(r"<!-- site only\n(.*?)-->", re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add the outside files to the site, at the paths that they have in the repository."""
    for pattern in OUTSIDE_FILES:
        for path in sorted(REPOSITORY.glob(pattern)):
            site_path = path.relative_to(REPOSITORY).as_posix()
            files.append(File.generated(config, site_path, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    """Uncover the page's site-only parts, and turn its links from repository paths into site paths."""
    repository_folder = Path(page.file.abs_src_path).resolve().parent.relative_to(REPOSITORY).as_posix()
    site_folder = posixpath.dirname(page.file.src_uri) or "."

    def site_link(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(repository_folder, link.group()))
        return posixpath.relpath(target.removeprefix("docs/"), site_folder)

    return RELATIVE_LINK.sub(site_link, SITE_ONLY.sub(r"\1", markdown))
