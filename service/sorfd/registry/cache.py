"""A cache bounded in bytes."""

import threading
from collections import OrderedDict
from typing import Generic, TypeVar

T = TypeVar("T")


class ByteCache(Generic[T]):
    """A cache that evicts the least recently used items first. Threads may share it."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.size = 0
        self._items: OrderedDict[str, tuple[T, int]] = OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._items)

    def __contains__(self, key: str) -> bool:
        """Unlike `get`, this does not count as a use."""
        return key in self._items

    def get(self, key: str) -> T | None:
        with self._lock:
            if key not in self._items:
                return None
            self._items.move_to_end(key)
            return self._items[key][0]

    def put(self, key: str, value: T, size: int) -> int:
        """Store a value of `size` bytes, and return how many items were evicted."""
        with self._lock:
            self._discard(key)
            self._items[key] = value, size
            self.size += size
            before = len(self)
            while self.size > self.capacity:
                self._discard(next(iter(self._items)))
            return before - len(self)

    def keep_only(self, keys: set[str]) -> None:
        with self._lock:
            for key in self._items.keys() - keys:
                self._discard(key)

    def _discard(self, key: str) -> None:
        if key in self._items:
            self.size -= self._items.pop(key)[1]
