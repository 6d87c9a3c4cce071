"""Real brokers with settings of a test's choice, all on loopback."""

import asyncio
import contextlib
import os
import shutil
import socket
import subprocess
import threading
from pathlib import Path

import psutil

from chargebed.testbed.launch.private_broker import find_program
from chargebed_core.transport.node import Node
from tests.needs import need
from tests.ports import reserved_port
from tests.running import wait_for

RABBITMQ = Path("/usr/lib/rabbitmq/bin/rabbitmq-server")


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Caller(Node):
    """Only connects."""

    def on_connect(self):
        pass

    def on_packet(self, topic, payload):
        pass


class Server:
    def __init__(self, words, folder, port, **options):
        self.port, self.url = port, f"mqtt://127.0.0.1:{port}"
        self._words, self._folder, self._options = words, folder, options

    def start(self):
        log = self._folder / f"{self.port}.log"
        with log.open("ab") as file:
            self.process = subprocess.Popen(
                self._words, cwd=self._folder, stdout=file, stderr=file, **self._options
            )
        wait_for(lambda: listens(self.port) or self.process.poll() is not None)
        assert self.process.poll() is None, log.read_text()
        return self

    def stop(self):
        """With SIGTERM, as `docker restart` and `systemctl` do."""
        self.process.terminate()
        self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


def mosquitto(folder, *settings):
    need(find_program("mosquitto"), "Mosquitto is not installed")
    port = reserved_port()
    lines = ["user root", f"listener {port} 127.0.0.1", "allow_anonymous true", "set_tcp_nodelay true"]
    (folder / f"{port}.conf").write_text("\n".join([*lines, "max_queued_messages 1000000", *settings, ""]))
    return Server([find_program("mosquitto"), "-c", f"{port}.conf"], folder, port)


def nats_with_websockets(folder, settings):
    port = reserved_port()
    (folder / f"{port}.conf").write_text(
        f'server_name: test\nlisten: "127.0.0.1:-1"\nmax_payload: 8MB\njetstream {{ store_dir: "{port}" }}\n'
        f'mqtt {{ listen: "127.0.0.1:-1" }}\nwebsocket {{ listen: "127.0.0.1:{port}"\n{settings} }}\n'
    )
    return Server([find_program("nats-server"), "-c", f"{port}.conf"], folder, port)


@contextlib.contextmanager
def rabbitmq(folder):
    need(RABBITMQ.exists(), "Debian's rabbitmq-server is not installed")
    port, names_port = reserved_port(), reserved_port()
    (folder / "plugins").write_text("[rabbitmq_mqtt].")
    (folder / "rabbitmq.conf").write_text(
        "listeners.tcp = none\ndistribution.listener.interface = 127.0.0.1\n"
        f"mqtt.listeners.tcp.1 = 127.0.0.1:{port}\n"
    )
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": str(folder),
        "LANG": "C.UTF-8",
        "ERL_EPMD_PORT": str(names_port),
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        # At some starts, its syslog library opens a UDP socket although nothing is logged there.
        "ERL_FLAGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} "
        "-syslog protocol {rfc3164,udp,[{ip,{127,0,0,1}}]}",
        "RABBITMQ_NODENAME": "test@localhost",
        "RABBITMQ_DIST_PORT": str(reserved_port()),
        "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
        "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
        "RABBITMQ_MNESIA_BASE": str(folder / "data"),
        "RABBITMQ_LOG_BASE": str(folder / "logs"),
    }
    # Erlang's name server, which RabbitMQ would otherwise start and leave behind.
    with Server(["epmd"], folder, names_port, env=environment):
        broker = Server([RABBITMQ], folder, port, env=environment).start()
        family = [script := psutil.Process(broker.process.pid), *script.children(recursive=True)]
        try:
            sockets = [each for process in family for each in _sockets(process)]
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}, sockets
            yield broker
        finally:
            for process in family:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.kill()
            broker.process.wait()


def _sockets(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.net_connections()
    return []


def certify(folder, name):
    """Writes NAME.pem, signed by itself, and NAME.key."""
    need(shutil.which("openssl"), "openssl is not installed")
    words = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key -out {name}.pem"
    words += f" -subj /CN={name} -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *words.split()], cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.pem"


class Distance:
    """A relay that delays every byte each way, and passes none until `together` have dialled."""

    def __init__(self, broker_port, delay_s, together=1):
        self._broker_port, self._delay_s, self._to_come = broker_port, delay_s, together
        self._socket = socket.create_server(("127.0.0.1", 0), backlog=1000)
        self.port = self._socket.getsockname()[1]
        self._enough, self._over = asyncio.Event(), threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=(self._serve(),))

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._over.set()
        self._thread.join()

    async def _serve(self):
        server = await asyncio.start_server(self._relay, sock=self._socket, backlog=1000)
        await asyncio.to_thread(self._over.wait)
        server.close()

    async def _relay(self, reader, writer):
        self._to_come -= 1
        if not self._to_come:
            self._enough.set()
        with contextlib.suppress(OSError, asyncio.CancelledError):
            await self._enough.wait()
            # TCP's own handshake, which the kernel has already answered.
            await asyncio.sleep(2 * self._delay_s)
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._broker_port)
            await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))

    async def _pump(self, reader, writer):
        later = asyncio.get_running_loop().call_later
        try:
            while data := await reader.read(1 << 16):
                later(self._delay_s, lambda data=data: writer.is_closing() or writer.write(data))
        finally:
            later(self._delay_s, writer.close)
