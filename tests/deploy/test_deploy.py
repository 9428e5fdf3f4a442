import re
import shutil
import subprocess
import sys

import pytest
import yaml

from tests.rig import ROOT, require

DEPLOY = ROOT / "deploy"


def test_the_unit_passes_systemds_checks(tmp_path):
    text = (DEPLOY / "pvwatch.service").read_text().replace("/opt/pvwatch/current/bin/pvwatch", sys.executable)
    (unit := tmp_path / "pvwatch.service").write_text(text)
    verified = subprocess.run([require("systemd-analyze"), "verify", unit], capture_output=True, text=True, check=False)
    assert (verified.returncode, re.findall(".*pvwatch.*", verified.stderr)) == (0, [])
    hardened = subprocess.run(["systemd-analyze", "security", "--offline=true", "--threshold=25", unit], check=False)
    assert hardened.returncode == 0


@pytest.mark.parametrize(
    "script", ["deploy/install", "deploy/compose/make-passwords", "deploy/compose/mosquitto/start"]
)
def test_scripts_pass_shellcheck(script):
    assert subprocess.run([require("shellcheck"), ROOT / script], check=False).returncode == 0


def test_compose_pins_its_images_keeps_to_loopback_and_has_no_default_password():
    for service in yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"].values():
        assert re.search(r":\d+\.\d+\.\d+$", service["image"])
        assert all(port.startswith("${LISTEN:-127.0.0.1}:") for port in service["ports"])
        passwords = [value for name, value in service["environment"].items() if "PASSWORD" in name]
        assert passwords
        assert all(re.fullmatch(r"\$\{\w+:\?.*\}", value) for value in passwords)
        assert all(
            (DEPLOY / "compose" / volume.partition(":")[0]).exists()
            for volume in service["volumes"]
            if volume[0] == "."
        )
    assert "allow_anonymous false" in (DEPLOY / "compose/mosquitto/mosquitto.conf").read_text()


def test_passwords_are_random_private_and_never_replaced(tmp_path):
    script = shutil.copy(DEPLOY / "compose/make-passwords", tmp_path)
    assert subprocess.run([script], check=False).returncode == 0
    first = (tmp_path / ".env").read_text()
    assert len(set(re.findall(r"_PASSWORD=([0-9a-f]{36})$", first, re.MULTILINE))) == 3
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert subprocess.run([script], check=False).returncode != 0
    assert (tmp_path / ".env").read_text() == first
