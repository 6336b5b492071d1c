"""Load from wrk."""

import json
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from tests.servers import program

_SCRIPT = """
wrk.method = "POST"
wrk.headers["Content-Type"] = "%s"
wrk.body = io.open("%s", "rb"):read("*a")
function done(summary, latency)
    local e = summary.errors
    print(string.format("[%%d, %%d, %%d, %%d, %%d, %%d]", summary.requests, summary.duration,
        e.status, e.connect + e.read + e.write + e.timeout,
        latency:percentile(50), latency:percentile(99)))
end
"""


@dataclass
class Load:
    #: Successful answers a second.
    rate: float
    refused: int
    socket_errors: int
    p50_ms: float
    p99_ms: float


def wrk(url: str, body: bytes, content_type: str, connections: int, seconds: int) -> Load:
    with tempfile.TemporaryDirectory() as folder:
        script, payload = Path(folder, "post.lua"), Path(folder, "body")
        payload.write_bytes(body)
        script.write_text(_SCRIPT % (content_type, payload))
        options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "60s", "-s", script]
        printed = subprocess.check_output([program("wrk"), *options, url], text=True)
    requests, microseconds, refused, errors, p50, p99 = json.loads(printed.splitlines()[-1])
    return Load(1e6 * (requests - refused) / microseconds, refused, errors, p50 / 1e3, p99 / 1e3)
