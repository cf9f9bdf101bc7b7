"""What an operator has around epifit, on loopback: Redis and its Sentinels, proxies, and a disk that can fill up."""

import errno
import http.client
import shutil
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from redis import Redis, RedisError
from redis.backoff import NoBackoff
from redis.retry import Retry

from tests.support.processes import eventually, free_port

needs_redis = pytest.mark.skipif(not shutil.which("redis-server"), reason="redis-server is not installed")
DURABLE = ("--appendonly", "yes", "--appendfsync", "always", "--save", "")


class RedisServer:
    def __init__(self, folder, *options, config=None, **login):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.port = folder, int(free_port())
        self.url = f"redis://127.0.0.1:{self.port}/0"
        self.admin = Redis("127.0.0.1", self.port, socket_timeout=5, retry=Retry(NoBackoff(), 0), **login)
        self._config, first = config, [] if config is None else [folder / "redis.conf"]
        self._command = ["redis-server", *first, "--bind", "127.0.0.1", "--port", self.port, *options]

    def start(self):
        if self._config is not None:
            (self.folder / "redis.conf").write_text(self._config)
        self.process = subprocess.Popen(list(map(str, self._command)), cwd=self.folder, stdout=subprocess.DEVNULL)
        eventually(self._answers)

    def _answers(self):
        assert self.process.poll() is None, "Redis did not start"
        with suppress(RedisError):
            return self.admin.ping()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
        self.admin.close()

    def follow(self, primary):
        self.admin.replicaof("127.0.0.1", primary.port)
        eventually(self.is_in_step)

    def is_in_step(self):
        with suppress(RedisError):
            return self.admin.info("replication").get("master_link_status") == "up"


def replicating(folder):
    """With a file of settings, without which Sentinel cannot change its role."""
    return RedisServer(folder, *DURABLE, "--repl-diskless-sync-delay", 0, config="")


class Watched:
    """A primary, a replica and a Sentinel."""

    def __init__(self, servers, sentinel):
        self.servers, self.sentinel = servers, sentinel
        self.url = f"redis+sentinel://127.0.0.1:{sentinel.port}/jobs/0"

    def primary(self):
        port = int(self.sentinel.admin.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", "jobs")[1])
        return next(server for server in self.servers if server.port == port)

    def replica(self):
        primary = self.primary()
        return next(server for server in self.servers if server is not primary)

    def fail_over(self):
        """Returns the old primary, which stays up, and takes writes until Sentinel demotes it."""
        old = self.primary()

        def is_begun():
            with suppress(RedisError):
                return self.sentinel.admin.execute_command("SENTINEL", "FAILOVER", "jobs")

        eventually(is_begun)
        eventually(lambda: self.primary() is not old)
        return old


@contextmanager
def watched(folder, disks=None):
    with ExitStack() as cleanup:
        first, second = (
            cleanup.enter_context(replicating(disk / "redis")) for disk in disks or (folder / "a", folder / "b")
        )
        second.follow(first)
        lines = (
            f"monitor jobs 127.0.0.1 {first.port} 1",
            "down-after-milliseconds jobs 2000",
            "failover-timeout jobs 4000",
        )
        config = "".join(f"sentinel {line}\n" for line in lines)
        yield Watched(
            [first, second], cleanup.enter_context(RedisServer(folder / "sentinel", "--sentinel", config=config))
        )


class Relay:
    """A TCP link. New connections go to `target`, and each way carries `bytes_a_second`."""

    def __init__(self, target, bytes_a_second=None):
        self.target, self.bytes_a_second = target, bytes_a_second
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        with suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._join, args=[self._listener.accept()[0]], daemon=True).start()

    def _join(self, near):
        with near, suppress(OSError), socket.create_connection(("127.0.0.1", self.target)) as far:
            back = threading.Thread(target=self._carry, args=[far, near], daemon=True)
            back.start()
            self._carry(near, far)
            back.join()

    def _carry(self, source, sink):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(16_384):
                time.sleep(len(data) / self.bytes_a_second if self.bytes_a_second else 0)
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)


class QuietHandler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def web_server(handler):
    """Yields its URL."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@contextmanager
def web_proxy(port, prefix, strips=True, tells=False):
    """Shows the service under `prefix` alone, with its Host rewritten. Yields its URL there."""

    class Handler(QuietHandler):
        def forward(self):
            if not f"{self.path}/".startswith(f"{prefix}/"):
                return self.send_error(404)
            headers = {**self.headers, "Host": f"127.0.0.1:{port}", **({"X-Forwarded-Prefix": prefix} if tells else {})}
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            with suppress(OSError), closing(http.client.HTTPConnection("127.0.0.1", port)) as service:
                service.request(self.command, self.path.removeprefix(prefix * strips) or "/", body, headers)
                reply = service.getresponse()
                self.send_response_only(reply.status)
                for name, value in reply.getheaders():
                    if name.lower() != "transfer-encoding":
                        self.send_header(name, value)
                self.end_headers()
                while part := reply.read1():
                    self.wfile.write(part)
            return None

        do_GET = do_POST = do_PUT = do_DELETE = forward

    with web_server(Handler) as url:
        yield url + prefix


def with_own_mounts(script, *arguments):
    """A command that runs a shell script among mounts which no other process has. Skips where that is not allowed."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("this machine does not let a test have mounts of its own")
    return ["unshare", "-rm", "sh", "-ec", script, "sh", *map(str, arguments)]


@contextmanager
def small_disk(folder, megabytes):
    """The path of an empty file system, which lasts as long as the process that holds it."""
    folder.mkdir(parents=True)
    command = with_own_mounts(f'mount -t tmpfs -o size={megabytes}m tmpfs "$1"; echo; read _ || true', folder)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            pytest.skip("this machine does not let a test mount a file system")
        yield Path(f"/proc/{holder.pid}/root{folder}")


def fill(disk):
    """To the last byte. Returns the file that does it."""
    with (disk / "filler").open("ab", buffering=0) as file:
        try:
            while True:
                file.write(bytes(1 << 20))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
    return disk / "filler"
