"""Print a Markdown table row by row, as its figures come in."""


def print_row(*cells: str) -> None:
    """Print one row."""
    print(f"| {' | '.join(cells)} |", flush=True)


def print_head(*cells: str) -> None:
    """Print the headings and the rule under them."""
    print_row(*cells)
    print("|---" * len(cells) + "|")
