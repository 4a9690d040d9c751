"""A progress bar on standard error, or a few plain lines where that is not a terminal."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sser.report.output import console

_SECONDS_BEFORE_BAR = 0.5
_SECONDS_BETWEEN_LINES = 15.0


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[..., None]]:
    """Yields `update(done, total, remark="")`. Quick work shows nothing."""
    terminal = console(stderr=True)
    last_shown = time.monotonic()
    bar = None

    def update(done: float, total: float, remark: str = "") -> None:
        nonlocal bar, last_shown
        waited = time.monotonic() - last_shown
        if not terminal.is_terminal:
            if waited > _SECONDS_BETWEEN_LINES:
                terminal.print(f"{title}: {done / max(total, 1):.0%} {remark}".rstrip())
                last_shown = time.monotonic()
            return
        if bar is None and waited > _SECONDS_BEFORE_BAR:
            from rich.progress import Progress

            bar = Progress(
                *Progress.get_default_columns(), "{task.fields[remark]}", console=terminal, transient=True
            )
            bar.add_task(title, remark="")
            bar.start()
        if bar is not None:
            bar.update(bar.task_ids[0], completed=done, total=total, remark=remark)

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()
