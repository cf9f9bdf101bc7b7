"""Markdown tables of measurements."""

from statistics import median


def figure(number):
    """Three significant digits."""
    return f"{float(f'{number:.3g}'):,.12g}"


def spread(numbers):
    return f"{figure(median(numbers))} ({figure(min(numbers))} to {figure(max(numbers))})"


def print_table(title, header, rows):
    print(f"\n## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
