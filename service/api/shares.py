"""Fair shares of what the API has little of, so that one owner's flood does not hold up another."""

from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from anyio import Semaphore, to_thread

_Done = TypeVar("_Done")

# Whose request is being served. The gate sets it.
current_owner: ContextVar[str] = ContextVar("current_owner", default="")


class Allowance:
    """Half is kept for the owners in equal parts, and the rest goes to whoever comes, as with the queue's places."""

    def __init__(self, most: int, owners: Collection[str]) -> None:
        self._most, self._owners = most, owners
        self._kept = max(most // 2 // len(owners), 1)
        self._used: Counter[str] = Counter()

    @property
    def total(self) -> int:
        return self._used.total()

    def take(self, owner: str, amount: int) -> None:
        """A negative amount gives back."""
        self._used[owner] += amount

    def has_room(self, owner: str, amount: int) -> bool:
        free = self._most - self.total - amount
        if free < 0 or free >= self._most / 2 or self._used[owner] + amount <= self._kept:
            return free >= 0
        return free >= sum(max(self._kept - self._used[other], 0) for other in self._owners if other != owner)


class Turns:
    """At most `count` at once. An owner has only so many waiting in line, so the line alternates among owners."""

    def __init__(self, count: int, owners: Collection[str]) -> None:
        self._all = Semaphore(count)
        self._own: defaultdict[str, Semaphore] = defaultdict(lambda: Semaphore(max(count // min(len(owners), 2), 1)))

    @asynccontextmanager
    async def taken(self) -> AsyncIterator[None]:
        async with self._own[current_owner.get()], self._all:
            yield

    async def in_thread(self, work: Callable[..., _Done], *arguments: Any) -> _Done:
        async with self.taken():
            return await to_thread.run_sync(work, *arguments)
