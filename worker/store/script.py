"""The store's one script, and the commands that epifit's Redis user needs."""

import hashlib
from importlib.resources import files

# Each with arguments enough for Redis to find its key. The script checks them all before it writes.
_IN_SCRIPT = {
    "": "DEL EXISTS GET HVALS INCR LLEN SMEMBERS UNLINK ZCARD",
    ", 1": "HDEL HGET HMGET HSTRLEN SADD SET SREM ZREM ZSCORE",
    ", 1, 1": "HINCRBY HSET HSETNX ZADD ZRANGE ZRANGEBYSCORE ZREMRANGEBYSCORE",
}
# Those that Celery, listings, metrics and backups send by themselves, with arguments to check them by.
OUTSIDE_SCRIPT = {
    "BRPOP": ["epifit:wakeups", "1"],
    "LPUSH": ["epifit:wakeups", "1"],
    "HGETALL": ["epifit:counts"],
    "ZREVRANGEBYSCORE": ["epifit:index:any:any", "1", "0"],
    "PING": [],
}

_COMMANDS = ", ".join(
    f"{{'{name}', 'epifit:probe'{rest}}}" for rest, names in _IN_SCRIPT.items() for name in names.split()
)
SCRIPT = "\n".join(
    [
        f"local COMMANDS = {{ {_COMMANDS} }}",
        *(
            files("epifit.worker.store").joinpath(f"lua/{name}.lua").read_text("utf-8")
            for name in ("states", "jobs", "leases", "datasets")
        ),
        # Lua passes at most some thousands of arguments. An operation that may have more reads ARGV itself.
        "return operations[ARGV[1]](unpack(ARGV, 2, math.min(#ARGV, 1000)))",
    ]
)
SCRIPT_DIGEST = hashlib.sha1(SCRIPT.encode(), usedforsecurity=False).hexdigest()
