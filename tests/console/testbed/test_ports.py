"""A port that we hand to another program is nobody else's, before that starts and while it is down."""

import socket
import sys

import psutil
import pytest

from chargebed.testbed.launch.ports import ReservedPort
from chargebed.testbed.launch.private_broker import BROKERS, find_program, start_broker
from tests.console.testbed.brokers import listens
from tests.needs import need
from tests.running import wait_for

# Linux's IP_LOCAL_PORT_RANGE, since 6.3, narrows the ports from which one socket is given any.
LOCAL_PORT_RANGE = 51


def can_be_given_away(port):
    """Whether the system would choose it for a server that asks for any port."""
    with socket.socket() as rival:
        rival.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            rival.setsockopt(
                socket.IPPROTO_IP, LOCAL_PORT_RANGE, (port << 16 | port).to_bytes(4, sys.byteorder)
            )
        except OSError:
            pytest.skip("this kernel cannot narrow a socket's choice of port")
        try:
            rival.bind(("127.0.0.1", 0))
        except OSError:
            return False
        return rival.getsockname()[1] == port


def test_a_reserved_port_is_given_to_nobody_until_it_is_released():
    port = ReservedPort()
    assert not can_be_given_away(port.number) and not listens(port.number)
    port.release()
    assert can_be_given_away(port.number)


@pytest.mark.parametrize("program", BROKERS)
def test_the_private_broker_keeps_its_port_while_it_is_down(program, tmp_path):
    need(find_program(program), f"{program} is not installed")
    broker, address = start_broker(tmp_path, program)
    try:
        [process] = (
            each for each in psutil.Process().children() if str(tmp_path) in " ".join(each.cmdline())
        )
        process.kill()
        wait_for(lambda: not broker.alive)
        assert not can_be_given_away(address.port) and not listens(address.port)
        broker.start()
        wait_for(lambda: listens(address.port))
    finally:
        broker.terminate()
        broker.wait()
