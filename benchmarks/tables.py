"""The tables of the docs, as Markdown."""

from collections import defaultdict

ROWS = defaultdict(list)  # by table; conftest.py prints them when the run ends


def print_table(header, rows):
    print("| " + " | ".join(header) + " |\n|" + "---|" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def tabulate(table, case, **figures):
    """Add a row. The first word is the table's corner cell, and the keywords are its columns."""
    header = table, *(name.replace("_", " ") for name in figures)
    ROWS[header].append([case, *map(_three_digits, figures.values())])


def _three_digits(value):
    return "" if value is None else f"{float(f'{value:.3g}'):,g}"
