"""MkDocs hooks that bring in what the manual links to outside `docs/`."""

import os
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
PAGES = {"index.md": ROOT / "README.md", "model-card.md": ROOT / "checkpoints" / "README.md"}
LINK = re.compile(r"\]\((?!\w+:|#)([^)#]+)")


def on_files(files, config):
    texts = {name: _relinked(path) for name, path in PAGES.items()}
    for file in files.documentation_pages():
        file.content_string = _relinked(Path(file.abs_src_path))
    everything = [*texts.values(), *(file.content_string for file in files.documentation_pages())]
    for name in {link for text in everything for link in LINK.findall(text)}:
        if name.startswith("source--"):
            texts[name] = _listing(ROOT / name[len("source--") : -len(".md")].replace("--", "/"))
    for name, text in texts.items():
        file = File.generated(config, name, content=text)
        if name not in PAGES:
            file.inclusion = file.inclusion.NOT_IN_NAV
        files.append(file)
    return files


def _relinked(page):
    """A link to a source file or a folder becomes one to a page that lists it."""

    def target(match):
        path = Path(os.path.normpath(page.parent / match[1]))
        if path.parent == ROOT / "docs":
            return f"]({path.name}"
        named = (name for name, source in PAGES.items() if source == path)
        return "](" + next(named, f"source--{'--'.join(path.relative_to(ROOT).parts)}.md")

    return LINK.sub(target, page.read_text())


def _listing(path):
    sources = sorted(path.rglob("*")) if path.is_dir() else [path]
    parts = [
        f"## {file.relative_to(ROOT)}\n\n````\n{file.read_text()}````\n"
        for file in sources
        if file.suffix in (".py", ".toml", ".sh", ".md")
    ]
    return "\n".join([f"# {path.relative_to(ROOT)}\n", *parts])
