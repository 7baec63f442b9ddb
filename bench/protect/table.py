"""Prints Markdown tables, a row at a time."""


class Table:
    """The first and last columns are text. The heading waits for the first row."""

    def __init__(self, *columns: str) -> None:
        self._columns = columns
        self._started = False

    def row(self, *cells: object) -> None:
        if not self._started:
            self._started = True
            print(f"\n| {' | '.join(self._columns)} |")
            print("| --- |" + " ---: |" * (len(self._columns) - 2) + " --- |")
        padded = [*cells, *[""] * (len(self._columns) - len(cells))]
        print("|" + "".join(f" {cell} |" if cell != "" else " |" for cell in padded), flush=True)


def verdict(**targets: bool) -> str:
    missed = [name for name, met in targets.items() if not met]
    return f"MISSED: {', '.join(missed)}" if missed else "met"
