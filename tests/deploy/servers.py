"""Real Prometheus and Alertmanager on loopback, with our files and shorter waits."""

import json
import re
import shutil
import subprocess
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import urlencode, urlsplit

import yaml

from tests.deploy.tools import DEPLOY
from tests.processes import PATIENCE_S, eventually
from tests.support import system_program


def read_yaml(relative):
    return yaml.safe_load((DEPLOY / relative).read_text())


@contextmanager
def _server(folder, name, config, *command):
    """Yields its address, once it is ready."""
    config_path, log_path = folder / f"{name}.yml", folder / f"{name}.log"
    config_path.write_text(yaml.safe_dump(config))
    command = [*command, f"--config.file={config_path}", "--web.listen-address=127.0.0.1:0"]
    with (
        log_path.open("w") as log,
        subprocess.Popen(command, stdout=log, stderr=log, cwd=folder) as process,
    ):

        def address():
            assert process.poll() is None, log_path.read_text()
            found = re.search(r'"Listening on".*address=(127\.0\.0\.1:\d+)', log_path.read_text())
            return found and _get(found[1], "/-/ready")[0] == 200 and found[1]

        try:
            yield eventually(address, f"{name}'s start")
        finally:
            process.kill()


def _get(address, path):
    with closing(HTTPConnection(address, timeout=PATIENCE_S)) as connection:
        connection.request("GET", path)
        reply = connection.getresponse()
        return reply.status, reply.read()


@contextmanager
def prometheus(folder, daemon, alertmanager=None):
    """Yields a function from PromQL to its result. The rules are ours, untouched."""
    config = read_yaml("prometheus/prometheus.yml")
    config["global"] = dict.fromkeys(config["global"], "1s")
    target = urlsplit(daemon.started["metrics"]).netloc
    config["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
    receivers = [alertmanager] if alertmanager else []
    config["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": receivers}]
    shutil.copy(DEPLOY / "prometheus/rules.yml", folder)
    program = system_program("prometheus")
    flags = ("--storage.tsdb.path=series", "--rules.alert.resend-delay=5s")
    with _server(folder, "prometheus", config, program, *flags) as address:

        def query(expression):
            status, body = _get(address, "/api/v1/query?" + urlencode({"query": expression}))
            assert status == 200, f"{expression}: {body}"
            return json.loads(body)["data"]["result"]

        yield query


@contextmanager
def alertmanager(folder, inbox):
    """The example, with Telegram, the webhook and the heartbeat all pointed at `inbox`."""
    config = read_yaml("alertmanager/example.yml")
    for route in (config["route"], *config["route"]["routes"]):
        route |= {"group_wait": "0s", "group_interval": "1s"}
    for receiver in config["receivers"]:
        for telegram in receiver.get("telegram_configs", ()):
            telegram["api_url"] = f"{inbox.url}/telegram"
        for webhook in receiver["webhook_configs"]:
            webhook["url"] = f"{inbox.url}/{receiver['name']}"
    assert set(re.findall(r"://([^:/]+)", json.dumps(config))) == {"127.0.0.1"}
    program = shutil.which("alertmanager") or system_program("prometheus-alertmanager")
    flags = ("--storage.path=alerts", "--cluster.listen-address=")
    with _server(folder, "alertmanager", config, program, *flags) as address:
        yield address


class _Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.posts.append((self.path.split("/")[1], json.loads(body)))
        self.send_response(200)
        self.end_headers()
        self.wfile.write(b'{"ok": true, "result": {"message_id": 1, "chat": {"id": 1}}}')

    def log_message(self, *_):
        """Keeps the tests' output quiet."""


class Inbox(ThreadingHTTPServer):
    """Keeps what is posted to it, by the first part of the path, and answers as Telegram would."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Receiver)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.posts = []
        Thread(target=self.serve_forever, daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def posted_to(self, name):
        return [body for path, body in self.posts[:] if path == name]
