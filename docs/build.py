"""Build the manual as a site: python docs/build.py [FOLDER]. By default the folder is site/.

Zensical builds it. This script first adds the pages that are made from other files, and afterwards
typesets the formulas, so that the site loads nothing from elsewhere.
"""

import html
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from latex2mathml.converter import convert

ROOT = Path(__file__).resolve().parents[1]
FORMULA = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](?=</\2>)', re.S)
# The classes of results that have no public name, by what returns them.
RESULTS = {
    "aalen_johansen": ["nonparametric._aalen_johansen.Incidence"],
    "autoregression": ["resampling.statistics._autoregression.AutoregressionBootstrap"],
    "Fit": ["likelihood.clusters._predicted.ClusterEffects"],
    "mle": ["fitting.pure._mle.Maximum"],
    "multistate": ["events._multistate.MultiState", "events._resampled.MultiStateBootstrap"],
}


def reference():
    """For each row of the table of public names: its page's path, its title and its names."""
    rows = re.findall(r"^\| (`.*?) \| (.*?)\. \|", read("docs/api.md"), re.M)
    names = [re.findall(r"`(\w+)`", cell) for cell, _ in rows]
    return [(f"reference/{n[0]}.md", title, n) for n, (_, title) in zip(names, rows, strict=True)]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def entry(name):
    text = f"::: jaxsurv.{name}\n"
    if name == "families":  # a decorated family is a value, and the catalogue describes those
        text += "    options:\n      members: [royston_parmar, piecewise_exponential]\n"
        text += "\nThe [catalogue](../catalogue.md) describes the other built-in families.\n"
    unnamed = "::: jaxsurv.{}\n    options:\n      show_root_full_path: false\n"
    return "\n".join([text, *map(unnamed.format, RESULTS.get(name, []))])


def settings():
    pages = (f"      - {json.dumps(title)}: {path}\n" for path, title, _ in reference())
    return read("docs/site.yml") + "".join(pages)


def pages():
    """The text of each file that is not copied as it is, by its path in the site."""
    texts = {page.name: read(page) for page in ROOT.glob("docs/*.md")}
    texts["index.md"] = read("README.md").replace("](docs/", "](")
    texts = {path: with_links_to_examples(text) for path, text in texts.items()}
    for path, title, names in reference():
        texts[path] = "\n".join([f"# {title}\n", *map(entry, names)])
        linked = ", ".join(f"[`{name}`]({path}#jaxsurv.{name})" for name in names)
        plain = ", ".join(f"`{name}`" for name in names)
        texts["api.md"] = texts["api.md"].replace(f"| {plain} |", f"| {linked} |")
    for script in ROOT.glob("examples/*.py"):
        texts[f"examples/{script.stem}.md"] = f"# {script.name}\n\n```python\n{read(script)}```\n"
    return texts | {f"examples/{each.name}": read(each) for each in ROOT.glob("examples/*.ipynb")}


def with_links_to_examples(text):
    text = re.sub(r"\]\(\.\./(examples/\w+)\.py\)", r"](\1.md)", text)
    return text.replace("](../examples/", "](examples/")


def typeset(match):
    display = "block" if match[2] == "div" else "inline"
    return match[1] + convert(html.unescape(match[3]).strip(), display=display)


def write(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")


def build(destination):
    with tempfile.TemporaryDirectory() as name:
        folder, not_shown = Path(name), shutil.ignore_patterns("*.py", "*.yml", "__pycache__")
        shutil.copytree(ROOT / "docs", folder / "docs", ignore=not_shown)
        for path, text in pages().items():
            write(folder / "docs" / path, text)
        write(folder / "mkdocs.yml", settings())
        subprocess.run(
            [sys.executable, "-m", "zensical", "build", "--strict"], cwd=folder, check=True
        )
        for page in (folder / "site").rglob("*.html"):
            write(page, FORMULA.sub(typeset, read(page)))
        shutil.copytree(folder / "site", destination, dirs_exist_ok=True)


if __name__ == "__main__":
    build(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "site")
