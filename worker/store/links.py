"""Calls to the store. Each ends in a time that fits its size, and goes on to the new primary after a failover."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from typing import Any, TypeVar

from redis.exceptions import NoScriptError, ReadOnlyError, ResponseError
from redis.exceptions import TimeoutError as RedisTimeoutError

from epifit.worker.store.address import address_of
from epifit.worker.store.records import packed, unpacked, unpacked_size
from epifit.worker.store.script import SCRIPT, SCRIPT_DIGEST

# So much passes within the plain timeout, even on the slowest link.
_SMALL_TRANSFER = 64_000
# Compressing more would hold up the API's other replies.
_SMALL_DOCUMENT = 500_000
_MOST_CONNECTIONS = 64
_Done = TypeVar("_Done")


def _size(arguments: Sequence[Any]) -> int:
    return sum(len(argument) for argument in arguments if isinstance(argument, bytes | str))


def without_errors(replies: list[Any]) -> list[Any]:
    """Raises a pipeline's first error. redis-py would put the command, and so a user's data, in the message."""
    for reply in replies:
        if isinstance(reply, Exception):
            raise reply
    return replies


class Link:
    """For workers and commands."""

    def __init__(self, url: str) -> None:
        self.address = address_of(url)
        self.redis = self.address.client()

    def close(self) -> None:
        self.redis.close()

    def run(self, *arguments: Any) -> Any:
        """An operation of the script."""
        try:
            return self._sized(_size(arguments), lambda redis: _evaluated(redis, arguments))
        except ReadOnlyError:
            self.address.note_failover()
            return self._sized(_size(arguments), lambda redis: _evaluated(redis, arguments))

    def fields(self, key: str, *names: str) -> list[bytes | None]:
        """A hash's fields, unpacked."""
        found = self.run("fields", key, _SMALL_TRANSFER, *names)
        if isinstance(found, int):
            found = self._sized(found, lambda redis: redis.hmget(key, names))
        return [value and unpacked(value) for value in found]

    def _sized(self, size: int, call: Callable[[Any], _Done]) -> _Done:
        if size <= _SMALL_TRANSFER:
            return call(self.redis)
        with self.address.client(self.address.seconds_for(size)) as patient:
            return call(patient)


def _evaluated(redis: Any, arguments: Sequence[Any]) -> Any:
    try:
        return redis.evalsha(SCRIPT_DIGEST, 0, *arguments)
    except NoScriptError:
        return redis.evalsha(redis.script_load(SCRIPT), 0, *arguments)


class AsyncLink:
    """For the API. What it `write`s has reached `least_replicas` before it returns."""

    def __init__(self, url: str, least_replicas: int = 0) -> None:
        self.address = address_of(url)
        self.redis = self.address.async_client(_MOST_CONNECTIONS)
        self._least_replicas = least_replicas

    async def close(self) -> None:
        await self.redis.aclose()

    async def in_time(self, command: Awaitable[_Done], size: int = 0) -> _Done:
        seconds = self.address.seconds_for(size)
        try:
            async with asyncio.timeout(seconds):
                return await command
        except TimeoutError:
            raise RedisTimeoutError(f"no answer in {seconds:.1f} s") from None

    async def read(self, *arguments: Any) -> Any:
        """An operation of the script."""
        return await self._sent(lambda: self.redis.evalsha(SCRIPT_DIGEST, 0, *arguments), _size(arguments))

    async def write(self, *arguments: Any) -> Any:
        """The same, for one whose outcome the client is to rely on."""
        if not self._least_replicas:
            return await self.read(*arguments)
        return await self._sent(lambda: self._replicated(arguments), 2 * _size(arguments))

    async def confirm(self) -> None:
        """Before a change that may find its work done, by an earlier try that no replica has."""
        if self._least_replicas:
            await self.write("mark")

    async def fields(self, key: str, *names: str) -> list[bytes | None]:
        """A hash's fields, unpacked."""
        found = await self.read("fields", key, _SMALL_TRANSFER, *names)
        if isinstance(found, int):
            found = await self.in_time(self.redis.hmget(key, names), found)
        size = sum(unpacked_size(value) for value in found if value)
        return await _off_loop(size, lambda: [value and unpacked(value) for value in found])

    async def page(self, key: str, before: int | None, limit: int) -> tuple[list[str], int | None]:
        """A list's names, newest first, and the `before` of the next page if there is one."""
        start = "+inf" if before is None else f"({before}"
        entries = await self.in_time(self.redis.zrevrangebyscore(key, start, "-inf", 0, limit + 1, withscores=True))
        return [name.decode() for name, _ in entries[:limit]], int(entries[limit - 1][1]) if entries[limit:] else None

    async def packed(self, *documents: bytes | str) -> list[bytes]:
        return await _off_loop(_size(documents), lambda: [packed(document) for document in documents])

    async def _sent(self, send: Callable[[], Awaitable[Any]], size: int) -> Any:
        # Neither refusal has changed anything, and a new primary may give the one after the other.
        for _ in range(2):
            try:
                return await self.in_time(send(), size)
            except NoScriptError:
                await self.in_time(self.redis.script_load(SCRIPT), len(SCRIPT))
            except ReadOnlyError:
                self.address.note_failover()
        return await self.in_time(send(), size)

    async def _replicated(self, arguments: Sequence[Any]) -> Any:
        # WAIT speaks only of its own connection's writes, and a repeated post makes none. So one is added.
        async with self.redis.pipeline(transaction=False) as pipeline:
            pipeline.evalsha(SCRIPT_DIGEST, 0, *arguments).evalsha(SCRIPT_DIGEST, 0, "mark")
            pipeline.wait(self._least_replicas, round(500 * self.address.seconds_for(2 * _size(arguments))))
            replies = without_errors(await pipeline.execute(raise_on_error=False))
        if replies[-1] < self._least_replicas:
            raise ResponseError(f"NOREPLICAS {replies[-1]} of {self._least_replicas} confirmed the write")
        return replies[0]


async def _off_loop(size: int, work: Callable[[], _Done]) -> _Done:
    return work() if size < _SMALL_DOCUMENT else await asyncio.to_thread(work)
