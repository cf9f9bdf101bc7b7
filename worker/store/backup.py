"""The store as a file: gzipped JSON Lines, with a header, a line for each record, and a count at the end."""

import gzip
import json
import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, get_args

from epifit.worker.store.datasets import COMPARED_FIELD, DataKind, data_keys
from epifit.worker.store.links import without_errors
from epifit.worker.store.records import (
    DOCUMENT_FIELDS,
    FORMAT,
    STATE_FIELDS,
    DamagedError,
    NewerFormatError,
    check_format,
    decode_state,
    job_key,
    packed,
    unpacked,
)
from epifit.worker.store.script import SCRIPT

_RECORDS_AT_ONCE = 100
_DAMAGE = (DamagedError, ValueError, KeyError, TypeError, AttributeError)


class BackupError(Exception):
    """Why a file cannot be written or read, and what to do about it."""


def back_up(redis: Any, path: Path) -> int:
    """Returns how many records were saved. The service may go on working; the file appears only once it is whole."""
    damaged = []
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".epifit-") as folder:
            draft, count = Path(folder, path.name), 0
            draft.touch(0o600)
            with draft.open("wb") as raw:
                with gzip.open(raw, "wt", encoding="utf-8", compresslevel=6) as file:
                    print(json.dumps({"epifit_backup": FORMAT}), file=file)
                    for line in chain(_jobs(redis), _stored_data(redis)):
                        if "record" in line:
                            print(json.dumps(line), file=file)
                            count += 1
                        else:
                            damaged.append(f"job {line['job']}" if "job" in line else " ".join(line["shelved"][::2]))
                    print(json.dumps({"records": count}), file=file)
                raw.flush()
                os.fsync(raw.fileno())
            draft.replace(path)
    except OSError as error:
        raise BackupError(f"Cannot write {path}: {error.strerror}. Choose another file.") from None
    except NewerFormatError:
        raise BackupError("A later version of epifit wrote to this store. Back it up with that version.") from None
    if damaged:
        raise BackupError(
            f"Saved {count:,} records to {path}, but not {len(damaged):,} that are damaged in the store: "
            f"{', '.join(damaged[:20])}. Delete those, and restore them from an earlier backup."
        )
    return count


def restore(redis: Any, path: Path) -> tuple[int, int]:
    """Returns how many records were added, and how many were there already. A damaged file adds none."""
    total = sum(1 for _ in _saved(path))
    digest, operations, added = redis.script_load(SCRIPT), map(_restoring, _saved(path)), 0
    while some := list(islice(operations, _RECORDS_AT_ONCE)):
        with redis.pipeline(transaction=False) as pipeline:
            for operation in some:
                pipeline.evalsha(digest, 0, *operation)
            added += sum(without_errors(pipeline.execute(raise_on_error=False)))
    return added, total - added


def _restoring(line: dict[str, Any]) -> list[Any]:
    """The operation that puts a line's record back, in today's format."""
    record = line["record"]
    documents = record.keys() & DOCUMENT_FIELDS if "job" in line else record.keys() - {COMPARED_FIELD}
    stored = record | {name: packed(record[name]) for name in documents} | {"format": FORMAT}
    fields = [part for pair in stored.items() for part in pair]
    if "job" in line:
        return ["restore", line["job"], *fields]
    return ["put", *data_keys(*line["shelved"]), line["shelved"][2], "", *fields]


def _checked(line: dict[str, Any], stored: dict[bytes, bytes]) -> dict[str, Any]:
    """With its record as text, so that any tool can read a backup; without one, if a restore would refuse it."""
    with suppress(*_DAMAGE):
        whole = line | {"record": {name.decode(): unpacked(value).decode() for name, value in stored.items()}}
        if _is_whole(whole):
            return whole
    return line


def _jobs(redis: Any) -> Iterator[dict[str, Any]]:
    """In order of arrival, but with children before their parent, and read after it so that they fit it."""

    def family(job_id: str) -> Iterator[dict[str, Any]]:
        stored = redis.hgetall(job_key(job_id))
        for child in stored.get(b"children", b"").decode(errors="replace").split():
            yield from family(child)
        if stored:
            yield _checked({"job": job_id}, stored)

    arrivals = {}
    for key in redis.scan_iter(job_key("*"), count=1000):
        sequence, parent = redis.hmget(key, ["sequence", "parent"])
        if sequence and not parent:
            arrivals[key.decode(errors="replace").removeprefix(job_key(""))] = (
                int(sequence) if sequence.isdigit() else 0
            )
    for job_id in sorted(arrivals, key=arrivals.__getitem__):
        yield from family(job_id)


def _stored_data(redis: Any) -> Iterator[dict[str, Any]]:
    for kind in get_args(DataKind):
        for listing in redis.scan_iter(data_keys(kind, "*", "")[1], count=1000):
            owner = listing.decode().rpartition(":")[2]
            for name in (name.decode() for name in redis.zrange(listing, 0, -1)):
                if stored := redis.hgetall(data_keys(kind, owner, name)[0]):
                    yield _checked({"shelved": [kind, owner, name]}, stored)


def _is_whole(line: dict[str, Any]) -> bool:
    record = line["record"]
    if "job" not in line:
        kind, _, _ = line["shelved"]
        check_format(record.get("format", FORMAT))
        return kind in get_args(DataKind) and bool(json.loads(record["summary"]))
    state = decode_state(line["job"], [record[field].encode() if field in record else None for field in STATE_FIELDS])
    return state is not None and state.has_ended == bool(state.finished_at) and "request" in record


def _saved(path: Path) -> Iterator[dict[str, Any]]:
    damaged = BackupError(f"{path} is damaged, or is not a file from `epifit backup`. Use another copy.")
    try:
        with gzip.open(path, "rt", encoding="utf-8") as file:
            check_format(json.loads(file.readline())["epifit_backup"])
            for count, line in enumerate(map(json.loads, file)):
                if line == {"records": count} and not file.read(1):
                    return
                if not _is_whole(line):
                    raise damaged
                yield line
    except NewerFormatError:
        raise BackupError(f"A later version of epifit wrote {path}. Upgrade epifit.") from None
    except (gzip.BadGzipFile, zlib.error, EOFError, *_DAMAGE):
        raise damaged from None
    except OSError as error:
        raise BackupError(f"Cannot read {path}: {error.strerror}. Check its path.") from None
    raise damaged
