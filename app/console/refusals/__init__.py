"""How the console shows what was refused: as a page, beside its field, and in the console's words."""
