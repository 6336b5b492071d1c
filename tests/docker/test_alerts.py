"""The alerts of docker/, on series that are made up. test_dashboard.py runs them on real ones."""

import re
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.servers import ROOT, program

CASES = Path(__file__).with_name("alert_cases.yml")
(GROUP,) = yaml.safe_load((ROOT / "docker/prometheus/alerts.yml").read_bytes())["groups"]
ALERTS = {rule["alert"] for rule in GROUP["rules"] if "alert" in rule}


@pytest.mark.slow
def test_the_alerts_fire_and_stay_quiet_as_their_cases_say():
    subprocess.run([program("promtool"), "test", "rules", CASES], check=True)


def test_every_alert_has_a_firing_case_and_a_quiet_one():
    incidents = yaml.safe_load(CASES.read_bytes())["tests"]
    cases = [case for incident in incidents for case in incident["alert_rule_test"]]
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == ALERTS
    assert {case["alertname"] for case in cases if not case.get("exp_alerts")} == ALERTS


def test_every_alert_has_a_row_in_the_docs():
    page = (ROOT / "docs/alerts.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?m)^\| `(Sorfd\w+)`", page)) == ALERTS
