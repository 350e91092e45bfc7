import re

import pytest

from tests.deploy.servers import Inbox, alertmanager, prometheus, read_yaml
from tests.deploy.tools import DEPLOY, output_of
from tests.emulation import emulate_process
from tests.processes import Processes, eventually
from tests.support import ROOT, system_program

GROUPS = read_yaml("prometheus/rules.yml")["groups"]
RULES = {rule["alert"]: rule for group in GROUPS for rule in group["rules"]}


def test_every_alert_has_a_firing_and_a_quiet_case():
    tests = read_yaml("prometheus/rules_test.yml")["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    assert {case["alertname"] for case in cases if "exp_alerts" in case} == set(RULES)
    quiet = {case["alertname"] for case in cases if "exp_alerts" not in case}
    assert quiet == set(RULES) - {"Heartbeat"}


def test_every_alert_points_to_its_entry_in_the_runbook():
    runbook = (ROOT / "docs/runbook.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"^### (\w+)$", runbook, re.MULTILINE)) == sorted(RULES)
    for name, rule in RULES.items():
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"


@pytest.mark.slow
def test_promtool_passes_the_configuration_and_the_rule_tests():
    promtool = system_program("promtool")
    output_of(promtool, "check", "config", DEPLOY / "prometheus/prometheus.yml")
    assert "SUCCESS" in output_of(promtool, "test", "rules", DEPLOY / "prometheus/rules_test.yml")


@pytest.mark.slow
def test_amtool_passes_both_configurations_and_each_alert_has_its_receiver():
    amtool = system_program("amtool")
    output_of(amtool, "check-config", *(DEPLOY / "alertmanager").iterdir())
    example = f"--config.file={DEPLOY / 'alertmanager/example.yml'}"
    for name, rule in RULES.items():
        labels = (f"alertname={name}", f"severity={rule['labels']['severity']}")
        receiver = output_of(amtool, "config", "routes", "test", example, *labels).strip()
        assert receiver == ("heartbeat" if name == "Heartbeat" else "operator")


@pytest.mark.slow
def test_a_frozen_reference_feed_reaches_the_operator_and_no_key_leaks(tmp_path):
    with (
        Inbox() as inbox,
        alertmanager(tmp_path, inbox) as address,
        emulate_process(tmp_path / "emulator") as emulator,
        Processes(tmp_path) as processes,
    ):

        def told(status):
            alerts = (alert for post in inbox.posted_to("operator") for alert in post["alerts"])
            wanted = ("StaleFeed", status)
            return [a for a in alerts if (a["labels"]["alertname"], a["status"]) == wanted]

        def ready():
            return daemon.get("/readyz")[0] == 200

        keys = emulator.keys
        daemon = processes.daemon(emulator.config, "--live", "--set", "log_level=debug", env=keys)
        with prometheus(tmp_path, daemon, address):
            daemon.wait_until(ready)
            eventually(lambda: inbox.posted_to("heartbeat"), "a heartbeat")
            assert not told("firing")

            emulator.inject("cex", freeze_feed=True)
            alert = daemon.wait_until(lambda: told("firing"), "the alert")[0]
            assert alert["labels"]["venue"] == "cex"
            assert daemon.get("/healthz")[0] == 200
            assert daemon.get("/readyz")[0] == 503
            message = eventually(lambda: inbox.posted_to("telegram"), "the Telegram message")[0]
            assert f"The cex book of {alert['labels']['pair']} is" in message["text"]
            assert "docs/runbook.md#stalefeed" in message["text"]

            emulator.inject("cex", freeze_feed=False)
            daemon.wait_until(lambda: told("resolved"), "the all-clear")
            daemon.wait_until(ready)

        shown = [daemon.get("/metrics")[1], str(inbox.posts), daemon.stop().stderr, daemon.stdout]
        for name, value in keys.items():
            assert value.removeprefix("0x").lower() not in "".join(shown).lower(), name
