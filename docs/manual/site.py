"""MkDocs hooks that make the README the site's first page, and bring in the other files beside it."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
OUTSIDE = {
    "index.md": "README.md",
    "CONTRIBUTING.md": "CONTRIBUTING.md",
    "results/pleated-cartridge.png": "results/pleated-cartridge.png",
    "results/workbench.png": "results/workbench.png",
}


def on_files(files, config):
    for page, source in OUTSIDE.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / source)))
    return files


def on_page_markdown(markdown, **_):
    """The links are written for the repository, where those files lie one folder up."""
    return re.sub(r"\]\((docs/|\.\./)", "](", markdown).replace("](README.md", "](index.md")
