"""A hook for MkDocs. It adds the pages that are made from other files, and typesets formulas."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]
FORMULA = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](?=</\2>)', re.S)
# The classes of results that have no public name, by what returns them.
RESULTS = {
    "aalen_johansen": ["nonparametric._aalen_johansen.Incidence"],
    "autoregression": ["resampling.statistics._autoregression.AutoregressionBootstrap"],
    "Fit": ["likelihood.clusters._predicted.ClusterEffects"],
    "mle": ["fitting.pure._mle.Maximum"],
    "multistate": ["events._multistate.MultiState"],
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


def on_config(config):
    config.nav[-1]["Reference"] += [{title: path} for path, title, _ in reference()]


def on_files(files, config):
    pages = {"index.md": read("README.md").replace("](docs/", "](")}
    for path, title, names in reference():
        pages[path] = "\n".join([f"# {title}\n", *map(entry, names)])
    for script in ROOT.glob("examples/*.py"):
        pages[f"examples/{script.stem}.md"] = f"# {script.name}\n\n```python\n{read(script)}```\n"
    pages |= {f"examples/{each.name}": read(each) for each in ROOT.glob("examples/*.ipynb")}
    for path, content in pages.items():
        files.append(File.generated(config, path, content=content))


def on_page_markdown(markdown, page, **_):
    if page.file.src_uri == "api.md":
        for path, _, names in reference():
            linked = (f"[`{name}`]({path}#jaxsurv.{name})" for name in names)
            plain = ", ".join(f"`{name}`" for name in names)
            markdown = markdown.replace(f"| {plain} |", f"| {', '.join(linked)} |")
    markdown = re.sub(r"\]\(\.\./(examples/\w+)\.py\)", r"](\1.md)", markdown)
    return markdown.replace("](../examples/", "](examples/")


def on_page_content(content, **_):
    def typeset(match):
        display = "block" if match[2] == "div" else "inline"
        return match[1] + convert(html.unescape(match[3]).strip(), display=display)

    return FORMULA.sub(typeset, content)
