"""The README and the pages of docs/, as a reader sees them."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[2]


@dataclass(frozen=True)
class Example:
    """A block of code that a reader may run."""

    section: str
    """The page and its second-level heading, as in `running.md#tokens`."""
    language: str
    """`sh` or `python`. An indented block is `sh`."""
    code: str
    prints: str
    """A `text` block that follows at once. Each line is printed, and `...` stands for anything."""

    @property
    def commands(self):
        """The shell commands, one a line, with continued lines joined."""
        return re.sub(r" *\\\n *", " ", self.code).strip().splitlines() if self.language == "sh" else []


class Page:
    """A parsed Markdown file."""

    def __init__(self, path):
        self.path, self.name, self.text = path, path.name, path.read_text("utf-8")
        self._blocks = MarkdownIt().enable("table").parse(self.text)
        self._inline = [child for block in self._blocks for child in block.children or ()]

    @property
    def examples(self):
        """The blocks of shell commands and of Python, in the order of the page."""
        found, section = [], ""
        for block, after in zip(self._blocks, [*self._blocks[1:], None], strict=True):
            if block.type == "heading_open" and block.tag == "h2":
                section = anchor_of(after)
            language = "sh" if block.type == "code_block" else block.info.replace("bash", "sh")
            if language in ("sh", "python"):
                prints = after.content if after and after.info == "text" else ""
                found.append(Example(f"{self.name}#{section}", language, block.content, prints))
        return found

    @property
    def code(self):
        """Each line of each block, and each piece of code within a sentence or a table."""
        blocks = (block.content for block in self._blocks if block.type in ("code_block", "fence"))
        lines = [line.strip() for block in blocks for line in re.sub(r"\\\n", " ", block).splitlines()]
        return lines + [token.content for token in self._inline if token.type == "code_inline"]

    @property
    def links(self):
        """The target of each link and image."""
        return [
            token.attrs.get("href") or token.attrs["src"]
            for token in self._inline
            if token.type in ("link_open", "image")
        ]

    @property
    def anchors(self):
        """The anchor of each heading."""
        return {anchor_of(title) for block, title in pairwise(self._blocks) if block.type == "heading_open"}


def anchor_of(title):
    """Return the anchor that GitHub makes of a heading's text."""
    text = "".join(child.content for child in title.children)
    return re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")


PAGES = {path.name: Page(path) for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
