"""Arrays that a Result keeps on a device, and the tuples that hold them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from lestereo_gpu.model.photo import Photo


class Remote(ABC):
    """It never changes. Any thread may use it, also once its backend is closed."""

    shape: tuple[int, ...]
    counts: dict[str, int]  # of what the arrays of its Result have asked of the device since

    @abstractmethod
    def fetched(self) -> np.ndarray:
        """Downloaded on first use."""

    @abstractmethod
    def copied(self) -> Any:
        """A CuPy array of the caller's own, ready on any stream."""

    @abstractmethod
    def derived(self, function: Callable[[Any, Any], Any], data: Any) -> Any:
        """`function(stages, data)`, with the stages of its device."""

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self.fetched(),)


def mapped(function: Callable[[Any], Any], data: Any) -> Any:
    """Tuples, however nested, with the function applied to all else that they hold."""
    if not isinstance(data, tuple):
        return function(data)
    items = [mapped(function, item) for item in data]
    return type(data)(*items) if hasattr(data, "_fields") else tuple(items)


def fetched(data: Any) -> Any:
    """With NumPy's arrays in place of remote ones."""

    def fetch(item: Any) -> Any:
        if isinstance(item, Photo) and isinstance(item.colours, Remote):
            return Photo(*fetched((item.colours, item.present)))
        return item.fetched() if isinstance(item, Remote) else item

    return mapped(fetch, data)
