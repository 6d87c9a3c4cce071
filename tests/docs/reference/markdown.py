NO_DOCSTRING = "**No docstring.**"


def table(headings, rows):
    lines = [headings, *([" ".join(str(cell).split()).replace("|", "\\|") for cell in row] for row in rows)]
    head, *body = (f"| {' | '.join(line)} |".replace("|  |", "| |") for line in lines)
    return "\n".join([head, "|---" * len(headings) + "|", *body]) if body else ""


def names(words):
    return ", ".join(f"`{word}`" for word in words)


def paragraphs(parts):
    return "\n\n".join(filter(None, parts))
