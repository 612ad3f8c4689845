"""The tables of the docs, as Markdown."""

from collections import defaultdict

ROWS = defaultdict(list)  # by table; conftest.py prints them when the run ends


def markdown(header, rows):
    first, *others = ("| " + " | ".join(map(str, row)) + " |\n" for row in (header, *rows))
    return first + "|" + "---|" * len(header) + "\n" + "".join(others)


def print_table(header, rows):
    print(markdown(header, rows), flush=True)


def tabulate(table, case, **figures):
    """Add a row. The first word is the table's corner cell, and the keywords are its columns."""
    header = table, *(name.replace("_", " ") for name in figures)
    ROWS[header].append([case, *map(_three_digits, figures.values())])


def _three_digits(value):
    return "" if value is None else f"{float(f'{value:.3g}'):,g}"
