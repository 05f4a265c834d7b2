"""A progress bar for each stage of an experiment."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import rich.progress
from rich.console import Console

_Item = TypeVar("_Item")


class Progress:
    def __init__(self, shown: bool) -> None:
        self._console = Console(stderr=True)
        self._is_shown = shown and self._console.is_terminal

    def track(self, items: Sequence[_Item], stage: str) -> Iterator[_Item]:
        yield from rich.progress.track(items, stage, console=self._console, transient=True, disable=not self._is_shown)
