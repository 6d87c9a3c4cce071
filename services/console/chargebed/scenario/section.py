"""What all sections of a scenario share."""

import os
import re
from datetime import time
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import available_timezones

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo, field_validator

from chargebed_core.errors import did_you_mean


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, bool) and "bool" not in str(cls.model_fields[str(info.field_name)].annotation):
            raise ValueError("true and false have no meaning here")
        return value


def _existing_file(path: Path, info: ValidationInfo) -> Path:
    """Relative paths start from the `folder` in the validation context."""
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    # Scenarios written on Windows separate with backslashes.
    for spelling in (path, Path(str(path).replace("\\", "/"))):
        # Unlike their Path twins, these two accept a name such as ~$prices.xlsx, and a loop of links.
        found = Path(os.path.realpath(folder / os.path.expanduser(spelling)))  # noqa: PTH111
        try:
            if found.is_file():
                return found
        except OSError as error:
            raise ValueError(f"cannot read {found}: {error.strerror}") from None
    raise ValueError(f"{found} is a folder, not a file" if found.is_dir() else f"there is no file {found}")


def _known_zone(name: str) -> str:
    zones = {zone.lower(): zone for zone in available_timezones()} if name not in _COMMON_ZONES else {}
    if zones and name.lower() not in zones:
        hint = did_you_mean(name, zones.values())
        raise ValueError(f"{name} is not an IANA time zone such as Europe/Berlin. {hint}")
    return zones.get(name.lower(), name)


def time_of_day(value: Any) -> Any:
    if isinstance(value, time):
        return value
    match = re.fullmatch(r"(\d{1,2}):(\d\d)(?::(\d\d))?", str(value).strip())
    if not match or int(match[1]) * 60 + int(match[2]) > 24 * 60:
        raise ValueError("expected a time of day such as 07:30")
    return time(int(match[1]) % 24, int(match[2]), int(match[3] or 0))


# Listing every zone reads hundreds of files.
_COMMON_ZONES = ("Europe/Dublin", "UTC")

InputFile = Annotated[Path, AfterValidator(_existing_file)]
ZoneName = Annotated[str, AfterValidator(_known_zone)]
TimeOfDay = Annotated[time, BeforeValidator(time_of_day)]
