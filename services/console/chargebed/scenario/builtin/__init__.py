"""The scenarios that run by name. Each is a file in this folder, whose first line says what it is."""

from pathlib import Path

NAMES = ("reference", "present-day", "crowded-night", "sunny-day", "spot-prices", "poor-link")


def file_of(name: str) -> Path:
    return Path(__file__).with_name(f"{name}.yaml")


def summary_of(name: str) -> str:
    return file_of(name).read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
