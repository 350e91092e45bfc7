"""What `docker compose config` makes of our files. `up` needs a Docker engine, and is not run."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest

from tests.deploy.servers import read_yaml
from tests.deploy.tools import output_of
from tests.emulation import emulate_process
from tests.processes import Processes
from tests.support import ROOT, system_program

pytestmark = pytest.mark.slow

PAPER = "docker-compose.yml"
LIVE = f"{PAPER}:deploy/compose.live.yml"


def stack_of(files, **variables):
    command = (
        system_program("docker-compose"),
        "--env-file",
        os.devnull,
        "config",
        "--format=json",
    )
    environment = {"PATH": os.environ["PATH"], "COMPOSE_FILE": files, **variables}
    return json.loads(output_of(*command, cwd=ROOT, env=environment))


@pytest.fixture(scope="module", params=[PAPER, LIVE])
def stack(request):
    return stack_of(request.param)


def on_host(service, path):
    [mount] = [each for each in service["volumes"] if Path(path).is_relative_to(each["target"])]
    return Path(mount["source"], Path(path).relative_to(mount["target"]))


def test_every_mounted_file_exists_but_for_the_users_own_keys(stack):
    services = stack["services"].values()
    mounts = [each["source"] for s in services for each in s["volumes"] if each["type"] == "bind"]
    secrets = [Path(secret["file"]) for secret in stack["secrets"].values()]
    builds = [
        Path(s["build"]["context"], s["build"]["dockerfile"]) for s in services if "build" in s
    ]
    ours = [*map(Path, mounts), *builds, *(s for s in secrets if s.parent != ROOT / "secrets")]
    assert len(ours) >= 7
    assert [path for path in ours if not path.exists()] == []


def test_every_file_that_a_service_is_told_to_read_is_mounted(stack):
    checked = 0
    for service in stack["services"].values():
        told = " ".join([*(service["command"] or ()), *service.get("environment", {}).values()])
        for path in re.findall(r"/[\w/.]+\.(?:toml|yml|json)", told):
            secrets = [each["target"] for each in service.get("secrets", ())]
            assert path in secrets or on_host(service, path).is_file()
            checked += 1
    assert checked >= 3
    [provider] = read_yaml("grafana/provisioning/dashboards/perpmaker.yml")["providers"]
    assert (
        len(list(on_host(stack["services"]["grafana"], provider["options"]["path"]).iterdir())) == 3
    )


def test_every_service_is_pinned_restarted_capped_and_on_loopback(stack):
    for service in stack["services"].values():
        assert "build" in service or re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert service["restart"] == "unless-stopped"
        assert {"max-size", "max-file"} <= set(service["logging"]["options"])
        assert all(port["host_ip"] == "127.0.0.1" for port in service.get("ports", ()))
        assert not re.search("PASSWORD|KEY|SECRET|TOKEN", " ".join(service.get("environment", ())))
    assert stack["services"]["bot"]["stop_grace_period"] == "30s"
    grafana = stack["services"]["grafana"]["environment"]
    assert grafana["GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION"] == "true"


def test_the_services_look_for_each_other_where_they_listen(stack):
    services = stack["services"].items()
    listening = {f"{name}:{port['target']}" for name, s in services for port in s.get("ports", ())}
    config = read_yaml("prometheus/prometheus.yml")
    [source] = read_yaml("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    assert listening >= {
        *config["scrape_configs"][0]["static_configs"][0]["targets"],
        *config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"],
        source["url"].removeprefix("http://"),
    }


def test_only_the_override_sends_real_orders_and_it_has_state_of_its_own():
    assert stack_of(PAPER)["services"]["bot"]["command"] == ["run"]
    paper = stack_of(PAPER, BOT_CONFIG="mine")["services"]["bot"]
    live = stack_of(LIVE, BOT_CONFIG="mine")["services"]["bot"]
    assert paper["command"] == ["run", "/config/mine.toml"]
    assert live["command"] == ["run", "/config/mine.toml", "--live"]
    assert on_host(paper, "/state") != on_host(live, "/state")


@pytest.mark.parametrize(("dex", "cex"), [("aster", "binanceusdm"), ("hyperliquid", "bybit")])
def test_the_live_services_trade_and_guard_with_only_what_compose_gives_them(dex, cex, tmp_path):
    stack = stack_of(LIVE, DEX=dex, CEX=cex)
    bot, watchdog = stack["services"]["bot"], stack["services"]["watchdog"]
    assert on_host(bot, "/state") == on_host(watchdog, "/state")

    with (
        emulate_process(tmp_path / "config", f"{dex},{cex}") as emulator,
        Processes(tmp_path) as processes,
    ):
        for name, value in emulator.keys.items():
            (tmp_path / name.lower()).write_text(f"{value}\n")
        shutil.copy(tmp_path / f"{dex}_api_wallet_key", tmp_path / f"{dex}_watchdog_wallet_key")

        def start(service):
            """With the test's folder standing in for the container's root, and for secrets/."""
            environment = {
                f"{Path(each['target']).name.upper()}_FILE": Path(
                    stack["secrets"][each["source"]]["file"]
                ).name
                for each in service["secrets"]
            }
            state_dir = service["environment"]["PERPMAKER_STATE_DIR"].lstrip("/")
            environment |= {"PERPMAKER_STATE_DIR": state_dir, "PERPMAKER_METRICS_PORT": "0"}
            words = (word.lstrip("/") for word in service["command"])
            return processes.start(*words, env=environment)

        guard, daemon = start(watchdog), start(bot)
        guard.wait_for_log("daemon_heard")
        daemon.wait_for_log("fill")
        silences = len(guard.logs("orders_cancelled"))
        daemon.kill()
        guard.wait_until(lambda: len(guard.logs("orders_cancelled")) > silences)
        assert emulator.stop()["dex"]["open_orders"] == 0
