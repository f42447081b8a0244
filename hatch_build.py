"""Give a package index the README, in a form that has no link that would be dead there.

An index cannot follow a path within the project. If `[project.urls]` has a `Documentation` address,
which is that of the built site, links lead there. Otherwise each names its file.
"""

import re
from pathlib import Path

from hatchling.metadata.plugin.interface import MetadataHookInterface

LINK = re.compile(r"(!?)\[([^\]]*)\]\((?!https?:|#)([^)]+)\)")


def for_an_index(readme, site=None):
    def rewritten(match):
        picture, text, path = match.groups()
        if site:
            page = path.removeprefix("docs/").replace(".md", ".html")
            return f"{picture}[{text}]({site.rstrip('/')}/{page})"
        return "" if picture else f"{text} (`{path.partition('#')[0]}`)"

    remark = "\nThe files under `docs/` and `examples/` are in the source distribution.\n"
    return LINK.sub(rewritten, readme) + remark * (not site)


class Readme(MetadataHookInterface):
    def update(self, metadata):
        readme = Path(self.root, "README.md").read_text(encoding="utf-8")
        text = for_an_index(readme, metadata.get("urls", {}).get("Documentation"))
        metadata["readme"] = {"content-type": "text/markdown", "text": text}
