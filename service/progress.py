"""A progress bar, in a terminal or a notebook. Anywhere else there is none."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

COMPILING = "compiling for the first use"
# Told what is happening, and the share done.
Update = Callable[[str, float], None]


@contextmanager
def progress_bar(after_seconds: float) -> Iterator[Update]:
    """It appears with the first update after that time, and leaves nothing behind."""
    ipython: Any = sys.modules.get("IPython")
    in_notebook, begun = ipython and hasattr(ipython.get_ipython(), "kernel"), time.monotonic()
    bar: _NotebookBar | _TerminalBar | None = None

    def update(doing: str, share: float) -> None:
        nonlocal bar
        if (seconds := time.monotonic() - begun) >= after_seconds:
            bar = bar or (_NotebookBar(ipython) if in_notebook else _TerminalBar())
            bar.show(doing, share, seconds)

    try:
        yield update
    finally:
        if bar:
            bar.close()


class _TerminalBar:
    def __init__(self) -> None:
        console = Console(stderr=True, force_jupyter=False)
        columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
        self._bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
        self._task = self._bar.add_task("", total=1)

    def show(self, doing: str, share: float, seconds: float) -> None:
        self._bar.update(self._task, description=doing, completed=share)
        if self._bar.console.is_terminal:
            self._bar.start()

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()


class _NotebookBar:
    """Plain HTML, which needs no widgets."""

    def __init__(self, ipython: Any) -> None:
        self._display = ipython.display.display
        self._handle: Any = None

    def show(self, doing: str, share: float, seconds: float) -> None:
        label = f"{html.escape(doing)}, {seconds:.0f} s"
        self._put({"text/html": f'<progress value="{share:.3f}"></progress> {label}', "text/plain": label})

    def close(self) -> None:
        if self._handle:
            self._put({"text/html": "", "text/plain": ""})

    def _put(self, bundle: dict[str, str]) -> None:
        if self._handle:
            self._handle.update(bundle, raw=True)
        else:
            self._handle = self._display(bundle, raw=True, display_id=True)
