"""The store's one script, and the commands that epifit's Redis user needs."""

import hashlib
from importlib.resources import files


def _commands(*by_arguments: str) -> str:
    """A Lua table. The nth text names commands that need n arguments after their key, for Redis to check them."""
    entries = (
        f"{{'{name}', 'epifit:probe'{', 1' * count}}}"
        for count, names in enumerate(by_arguments)
        for name in names.split()
    )
    return f"{{ {', '.join(entries)} }}"


_IN_SCRIPT = _commands(
    "DEL EXISTS GET HVALS INCR LLEN SMEMBERS UNLINK ZCARD",
    "HDEL HGET HMGET HSTRLEN SADD SET SREM ZREM ZSCORE",
    "HINCRBY HSET HSETNX ZADD ZRANGE ZRANGEBYSCORE ZREMRANGEBYSCORE",
)
# Celery, listings and metrics send these themselves.
_OUTSIDE = _commands("HGETALL", "BRPOP LPUSH", "ZREVRANGEBYSCORE")

SCRIPT = "\n".join(
    [
        f"local IN_SCRIPT = {_IN_SCRIPT}",
        f"local OUTSIDE = {_OUTSIDE}",
        *(
            files("epifit.worker.store").joinpath(f"lua/{name}.lua").read_text("utf-8")
            for name in ("states", "jobs", "leases", "datasets")
        ),
        # Lua passes at most some thousands of arguments. An operation that may have more reads ARGV itself.
        "return operations[ARGV[1]](unpack(ARGV, 2, math.min(#ARGV, 1000)))",
    ]
)
SCRIPT_DIGEST = hashlib.sha1(SCRIPT.encode(), usedforsecurity=False).hexdigest()
