"""Real servers on loopback, for the tests and the benchmarks."""

import math
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

ROOT = Path(__file__).parents[1]
SORFD = (sys.executable, "-m", "sorfd")


class NotInstalled(Exception):
    pass


def program(name):
    folders = [
        os.environ["PATH"],
        "/usr/sbin",
        *map(str, Path("/usr/lib/postgresql").glob("*/bin")),
    ]
    if found := shutil.which(name, path=os.pathsep.join(folders)):
        return found
    raise NotInstalled(f"{name} is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def eventually(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.03)
    return result


def clean_environment():
    return {key: value for key, value in os.environ.items() if not key.startswith("SORFD_")}


class Process:
    """A server in a folder and a process group of its own."""

    probe = "/readyz"
    #: PostgreSQL refuses to be root, and the others should not need to be.
    unprivileged = False
    stop_signal = signal.SIGTERM
    start_seconds = 180

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="sorfd-test-"))
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.command, self.environment, self.process = [], {}, None
        self.user = {}
        if self.unprivileged and os.getuid() == 0:
            self.user = {"user": 65534, "group": 65534, "extra_groups": []}
            os.chown(self.folder, 65534, 65534)

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.close()
        shutil.rmtree(self.folder, ignore_errors=True)

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                list(map(str, self.command)),
                env=clean_environment() | self.environment,
                cwd=self.folder,
                stdout=log,
                stderr=log,
                start_new_session=True,
                **self.user,
            )
        eventually(
            lambda: self.process.poll() is not None or (self.listens() and self.answers()),
            self.start_seconds,
        )
        assert self.process.poll() is None, self.log()
        return self

    def listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def answers(self):
        with suppress(httpx.TransportError):
            return httpx.get(self.url + self.probe).is_success

    def stop(self):
        self.process.send_signal(self.stop_signal)
        return self.process.wait(60)

    def kill(self):
        if self.process:
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()

    def close(self):
        self.kill()

    def log(self):
        return (self.folder / "log").read_text()

    def resident_mib(self):
        return psutil.Process(self.process.pid).memory_info().rss / 2**20


class Sorfd(Process):
    def __init__(self, **settings):
        super().__init__()
        self.command = [*SORFD, "serve"]
        settings = {"port": self.port, "registry": self.folder / "registry.db"} | settings
        self.environment = {f"SORFD_{key.upper()}": str(value) for key, value in settings.items()}
        self.environment["TMPDIR"] = str(self.folder)

    def workers(self):
        """The processes of a server that has several."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                if "spawn_main" in " ".join(child.cmdline()):
                    found.append(child)
        return found

    def samples(self):
        text = httpx.get(self.url + "/metrics").text
        return [each for family in text_string_to_metric_families(text) for each in family.samples]

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        matching = (
            s for s in self.samples() if s.name == name and labels.items() <= s.labels.items()
        )
        return sum(sample.value for sample in matching)


class Hosted(Sorfd):
    """The application under another server, with none of `sorfd serve`'s tuning."""

    def __init__(self, server, factory="sorfd.asgi:create_app", **settings):
        super().__init__(**settings)
        options = {"uvicorn": ["--no-access-log"], "granian": ["--interface", "asgi"]}[server]
        self.command = [sys.executable, "-m", server, "--factory", factory, "--port", self.port]
        self.command += options
        self.environment["PYTHONPATH"] = str(ROOT)


class Postgres(Process):
    unprivileged = True
    stop_signal = signal.SIGINT  # without waiting for clients
    password = "s3cret p@ss"

    def __init__(self):
        initdb, postgres = program("initdb"), program("postgres")
        super().__init__()
        self.password_file = self.folder / "password"
        self.password_file.write_text(self.password + "\n")
        options = [
            "-U",
            "sorfd",
            "-A",
            "scram-sha-256",
            "--pwfile",
            self.password_file,
            "--no-sync",
        ]
        run = {"check": True, "capture_output": True, "cwd": self.folder, **self.user}
        subprocess.run([initdb, "-D", "data", *options], **run)
        self.command = [postgres, "-D", "data", "-h", "127.0.0.1", "-p", self.port, "-k", ""]
        self._databases = 0

    def connect(self):
        import psycopg

        login = {"user": "sorfd", "password": self.password, "dbname": "postgres"}
        return psycopg.connect(host="127.0.0.1", port=self.port, autocommit=True, **login)

    def answers(self):
        import psycopg

        with suppress(psycopg.OperationalError), self.connect():
            return True

    def new_database(self, encoding="UTF8"):
        self._databases += 1
        with self.connect() as connection:
            connection.execute(
                f"CREATE DATABASE db{self._databases} TEMPLATE template0 "
                f"LOCALE 'C' ENCODING '{encoding}'"
            )
        place = f"127.0.0.1:{self.port}/db{self._databases}"
        return f"postgresql://sorfd@{place}?password_file={self.password_file}"

    @contextmanager
    def frozen(self):
        """Every process of it is stopped, with its connections open."""
        main = psutil.Process(self.process.pid)
        main.suspend()
        family = main.children()
        for child in family:
            with suppress(psutil.NoSuchProcess):
                child.suspend()
        try:
            yield
        finally:
            for process in (*family, main):
                with suppress(psutil.NoSuchProcess):
                    process.resume()

    def close(self):
        if self.process:
            self.stop()  # a killed server leaves shared memory behind


class Relay:
    """A TCP proxy that can be slow, be cut, or stall its open connections and serve new ones."""

    def __init__(self, target, bits_a_second=math.inf):
        self._bits_a_second = bits_a_second
        self._is_cut = False
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self._target = self._listener.getsockname()[1], target
        self._sockets, self._stalled = [self._listener], set()

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for each in self._sockets:
            with each, suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def leading_to(self, url):
        """The URL with this relay's port in place of its target's."""
        return url.replace(f":{self._target}/", f":{self.port}/")

    def stall(self):
        self._stalled.update(self._sockets)

    @contextmanager
    def cut(self):
        """Open connections are closed, and new ones too, as if the target were down."""
        self._is_cut = True
        for each in self._sockets[1:]:
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        try:
            yield
        finally:
            self._is_cut = False

    def _accept(self):
        with suppress(OSError):
            while True:
                self._sockets.append(near := self._listener.accept()[0])
                self._sockets.append(far := socket.socket())
                if self._is_cut or far.connect_ex(("127.0.0.1", self._target)):
                    near.shutdown(socket.SHUT_RDWR)
                    continue
                for pair in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=pair, daemon=True).start()

    def _pump(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(2**16)) and source not in self._stalled:
                sink.sendall(data)
                time.sleep(8 * len(data) / self._bits_a_second)
            if source not in self._stalled:
                sink.shutdown(socket.SHUT_WR)


def on_loopback(path, replicas, replacements=()):
    """A file of docker/, with nothing changed but addresses and folders."""
    text = (ROOT / "docker" / path).read_text()
    names = [(f"sorfd-{n}:8000", f"127.0.0.1:{each.port}") for n, each in enumerate(replicas, 1)]
    for old, new in (*replacements, *names):
        assert old in text
        text = text.replace(old, new)
    return text


class Nginx(Process):
    unprivileged = True

    def __init__(self, replicas):
        nginx = program("nginx")
        dynamic = "--with-stream=dynamic" in subprocess.getoutput(f"{nginx} -V")
        if dynamic and not list(Path("/etc/nginx/modules-enabled").glob("*stream*")):
            raise NotInstalled("nginx's stream module is not installed")
        super().__init__()
        self.tcp_port = free_port()
        changes = [
            ("/tmp/", f"{self.folder}/"),
            (" resolve;", ";"),  # there are no names to look up, and Debian 12's nginx is too old
            ("resolver 127.0.0.11 valid=1s ipv6=off;", ""),
            ("listen 8080", f"listen 127.0.0.1:{self.port}"),
            ("listen 8081", f"listen 127.0.0.1:{self.tcp_port}"),
        ]
        (self.folder / "nginx.conf").write_text(on_loopback("nginx/nginx.conf", replicas, changes))
        self.command = [
            nginx,
            "-e",
            "stderr",
            "-c",
            self.folder / "nginx.conf",
            "-g",
            "daemon off;",
        ]


class Prometheus(Process):
    probe = "/-/ready"

    def __init__(self, replicas):
        prometheus = program("prometheus")
        super().__init__()
        (self.folder / "prometheus.yml").write_text(
            on_loopback("prometheus/prometheus.yml", replicas)
        )
        shutil.copy(ROOT / "docker/prometheus/alerts.yml", self.folder)
        self.command = [
            prometheus,
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            f"--web.listen-address=127.0.0.1:{self.port}",
        ]

    def query(self, expression):
        answer = httpx.get(self.url + "/api/v1/query", params={"query": expression})
        return answer.raise_for_status().json()["data"]["result"]
