"""The ports that the tests' servers get, while other tests take ports beside them."""

import socket

import pytest

from tests.backends import free_port


def test_port_stays_free_for_its_server():
    ports = {free_port() for _ in range(10)}
    for _ in range(10_000):
        with socket.create_server(("127.0.0.1", 0)) as other:
            assert other.getsockname()[1] not in ports

    address = "127.0.0.1", ports.pop()
    for _ in range(2):
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(address)
        with socket.create_server(address):
            socket.create_connection(address).close()
