import socket
import sys
from contextlib import ExitStack

import pytest

from hybridcast.demo.processes import LOOPBACK, listens, reserve_ports

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can hold a port for another process")


def test_a_reserved_port_is_refused_to_strangers_before_a_server_takes_it_and_after_it_stops():
    (port,) = reserve_ports(1)
    for _ in range(2):
        assert not listens(port)
        with socket.socket() as stranger, pytest.raises(OSError, match="in use"):
            stranger.bind((LOOPBACK, port))
        with socket.create_server((LOOPBACK, port)):
            assert listens(port)


def test_the_system_never_hands_out_a_reserved_port():
    reserved, given = set(reserve_ports(20)), set()
    for _ in range(50):  # Were the ports free, these 10,000 draws would all miss them once in a million runs.
        with ExitStack() as stack:
            given |= {stack.enter_context(socket.create_server((LOOPBACK, 0))).getsockname()[1] for _ in range(200)}
    assert len(given) > 1000
    assert not given & reserved
