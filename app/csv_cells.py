"""Keep users' text as text in a CSV file."""

_FORMULA_SIGNS = ("=", "+", "-", "@")


def text_cell(text: str) -> str:
    """Return text as a cell has it. What a spreadsheet would run gets an apostrophe in front."""
    return f"'{text}" if text.lstrip().startswith(_FORMULA_SIGNS) else text
