"""MkDocs hooks: make pages of the Markdown that lives outside docs/, and keep its links working.

Links are written for the repository. Here each is pointed at its target's place on the site.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).parents[2]
ON_SITE = {
    "README.md": "index.md",
    "CONTRIBUTING.md": "contributing.md",
    "libraries/README.md": "bundled-library.md",
}
IN_REPOSITORY = {page: source for source, page in ON_SITE.items()}
# Code is matched first, so that what looks like a link inside it is left alone.
CODE_OR_LINK = re.compile(r"(`+).*?\1|(?<=\]\()(?P<target>[^():#\s]+)(?=[#)])", re.S)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for source, page in ON_SITE.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    here = page.file.src_uri
    folder = posixpath.dirname(IN_REPOSITORY.get(here, f"docs/{here}"))

    def relink(match: re.Match[str]) -> str:
        if not match["target"]:
            return match[0]
        source = posixpath.normpath(posixpath.join(folder, match["target"]))
        there = ON_SITE.get(source) or posixpath.relpath(source, "docs")
        return posixpath.relpath(there, posixpath.dirname(here) or ".")

    return CODE_OR_LINK.sub(relink, markdown)
