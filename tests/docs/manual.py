"""The README and the pages of docs/, as a reader sees them."""

import re
from dataclasses import dataclass
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Example:
    language: str
    """`sh` or `python`. An indented block is `sh`."""
    code: str
    prints: str
    """A `text` block that follows at once. Each line is printed, and `...` stands for anything."""

    @property
    def commands(self):
        """One a line, with continued lines joined."""
        return re.sub(r" *\\\n *", " ", self.code).strip().splitlines() if self.language == "sh" else []


class Page:
    def __init__(self, path):
        self.path, self.name, self.text = path, path.name, path.read_text("utf-8")
        self._blocks = MarkdownIt().enable("table").parse(self.text)
        self._inline = [child for block in self._blocks for child in block.children or ()]

    @property
    def examples(self):
        found = []
        for block, after in zip(self._blocks, [*self._blocks[1:], None], strict=True):
            language = "sh" if block.type == "code_block" else block.info.replace("bash", "sh")
            if language in ("sh", "python"):
                prints = after.content if after and after.info == "text" else ""
                found.append(Example(language, block.content, prints))
        return found

    @property
    def code(self):
        """Each line of each block, and each piece of code within a sentence or a table."""
        blocks = (it.content for it in self._blocks if it.type in ("code_block", "fence"))
        lines = [line.strip() for block in blocks for line in re.sub(r"\\\n", " ", block).splitlines()]
        return lines + [it.content for it in self._inline if it.type == "code_inline"]

    @property
    def links(self):
        return [
            it.attrs.get("href") or it.attrs["src"]
            for it in self._inline
            if it.type in ("link_open", "image")
        ]

    @property
    def anchors(self):
        """As GitHub makes them."""
        titles = (self._blocks[n + 1] for n, it in enumerate(self._blocks) if it.type == "heading_open")
        texts = ("".join(child.content for child in title.children) for title in titles)
        return {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in texts}


PAGES = {path.name: Page(path) for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
