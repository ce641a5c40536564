"""The variables that Kubernetes gives a pod for each Service of its namespace."""

import pytest
from pydantic import ValidationError

from auxstage.settings import Folders, Settings
from tests.serving import invoke


def links(service, protocol="tcp"):
    """Return the variables of a Service with one port, which is named http."""
    name, address = service.upper().replace("-", "_"), f"{protocol}://127.0.0.1:9"
    each_port = f"{name}_PORT_9_{protocol.upper()}"
    return {
        f"{name}_SERVICE_HOST": "127.0.0.1",
        f"{name}_SERVICE_PORT": "9",
        f"{name}_SERVICE_PORT_HTTP": "9",
        f"{name}_PORT": address,
        each_port: address,
        f"{each_port}_PROTO": protocol,
        f"{each_port}_PORT": "9",
        f"{each_port}_ADDR": "127.0.0.1",
    }


@pytest.mark.parametrize("protocol", ["tcp", "udp", "sctp"])
def test_no_service_of_any_name_changes_a_setting(monkeypatch, protocol):
    expected = Settings(), Folders()
    words = [field.split("_") for field in Settings.model_fields]
    for service in {"-".join(["auxstage", *name[:end]]) for name in words for end in range(len(name) + 1)}:
        for variable, value in links(service, protocol).items():
            monkeypatch.setenv(variable, value)
    assert (Settings(), Folders()) == expected


def test_commands_run_beside_a_service_called_auxstage(monkeypatch, tmp_path):
    for variable, value in links("auxstage").items():
        monkeypatch.setenv(variable, value)
    for command in (["migrate"], ["verify"], ["missions", "check"], ["backup", tmp_path / "backup"]):
        ran = invoke(*command, "--data", tmp_path / "data")
        assert ran.returncode == 0, ran.stderr


def test_port_that_is_only_mistyped_is_still_refused(monkeypatch):
    monkeypatch.setenv("AUXSTAGE_PORT", "80a")
    with pytest.raises(ValidationError, match="port"):
        Settings()
