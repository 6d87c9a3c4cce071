"""HELICS over zmq: a grid federate and a process for each charger, with one number each way in a tick."""

import itertools
import multiprocessing
import socket
import time

import helics

from benchmarks.workers import require

_DEADLINE_S = 600


def ticks(chargers, count, runs):
    """Wall seconds for a tick in the fastest of `runs` of `count` ticks, once all have joined."""
    # Bound but not listening, which keeps the port for HELICS's broker.
    reserved = socket.socket()
    reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    reserved.bind(("127.0.0.1", 0))
    port = reserved.getsockname()[1]
    # Forked before this process starts HELICS's threads.
    fork = multiprocessing.get_context("fork")
    listening, ends_s = fork.Event(), fork.Array("d", 1 + runs * count)
    jobs = [(_grid, chargers, ends_s), *((_charger, index) for index in range(chargers))]
    processes = [
        fork.Process(target=job, args=(port, listening, len(ends_s), *more), daemon=True)
        for job, *more in jobs
    ]
    for process in processes:
        process.start()
    broker = helics.helicsCreateBroker("zmq", "", f"--federates={len(jobs)} --port={port} --timeout=120s")
    listening.set()
    deadline_s = time.monotonic() + _DEADLINE_S
    for process in processes:
        process.join(max(0.0, deadline_s - time.monotonic()))
        require(process.exitcode == 0, "A HELICS federate failed or did not finish.")
    helics.helicsBrokerWaitForDisconnect(broker, 5000)
    reserved.close()
    return {"tick_s": min(end - start for start, end in itertools.pairwise(ends_s[::count])) / count}


def _federate(name, port, listening):
    listening.wait()
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
    helics.helicsFederateInfoSetCoreInitString(info, f"--federates=1 --brokerport={port} --timeout=120s")
    # A fixed period with no interruptions spares HELICS the search for the next event.
    helics.helicsFederateInfoSetTimeProperty(info, helics.HELICS_PROPERTY_TIME_PERIOD, 1.0)
    helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
    return helics.helicsCreateValueFederate(name, info)


def _grid(port, listening, last_tick, chargers, ends_s):
    federate = _federate("grid", port, listening)
    voltages = [_publication(federate, f"voltage/{index}") for index in range(chargers)]
    powers = [helics.helicsFederateRegisterSubscription(federate, f"power/{i}") for i in range(chargers)]
    for tick in _exchange(federate, voltages, powers, last_tick):
        ends_s[tick - 1] = time.perf_counter()


def _charger(port, listening, last_tick, index):
    federate = _federate(f"charger{index}", port, listening)
    power = _publication(federate, f"power/{index}")
    voltage = helics.helicsFederateRegisterSubscription(federate, f"voltage/{index}")
    for _ in _exchange(federate, [power], [voltage], last_tick):
        pass


def _publication(federate, name):
    return helics.helicsFederateRegisterGlobalPublication(federate, name, helics.HELICS_DATA_TYPE_DOUBLE)


def _exchange(federate, outputs, inputs, last_tick):
    """Both directions travel at once, so a tick takes a single time grant."""
    helics.helicsFederateEnterExecutingMode(federate)
    for tick in range(1, last_tick + 1):
        for output in outputs:
            helics.helicsPublicationPublishDouble(output, tick)
        helics.helicsFederateRequestTime(federate, tick)
        require(all(helics.helicsInputGetDouble(each) >= tick for each in inputs), "A value did not arrive.")
        yield tick
    helics.helicsFederateDisconnect(federate)
    helics.helicsCloseLibrary()
