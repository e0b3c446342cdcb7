"""Threads for the stages around the optimiser, whose native calls release the GIL."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


def side_by_side(
    function: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> list[Outcome]:
    if threads == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(threads) as executor:
        return list(executor.map(function, items))
