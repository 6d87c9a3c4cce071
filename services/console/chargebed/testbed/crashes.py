"""The runner's former name."""

from chargebed.testbed.runner import TestbedRunner

TracingRunner = TestbedRunner
