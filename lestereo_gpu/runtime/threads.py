"""Threads for the stages around the optimiser, whose native calls release the GIL."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")


def side_by_side(function: Callable[[T], U], items: Iterable[T], threads: int) -> list[U]:
    if threads == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as executor:
        return list(executor.map(function, items))
