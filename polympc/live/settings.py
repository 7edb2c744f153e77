"""The keys of the file's `live:` block."""

from typing import Annotated, Any, Literal

from pydantic import Field

from polympc.config.section import QUANTITY, Quantity, Section, Whole, loosely
from polympc.live.links.settings import ModbusSettings, OpcUaSettings, SerialSettings
from polympc.live.tags import SwitchSettings, TagSettings, tag_form

AnyTag = Annotated[Any, tag_form(TagSettings)]
Switch = Annotated[Any, tag_form(SwitchSettings)]


class SensorTagSettings(TagSettings):
    counter: str | None = None
    """For a lab result: a tag that changes with each new one. Default: the result itself changes."""
    age: AnyTag = None
    """For a lab result: a tag that tells how long before its arrival the sample was taken. Default: its `delay`."""


class InputTagSettings(TagSettings):
    readback: AnyTag = None
    """The value that is really in force. Default: the tag itself."""
    remote: Switch = None
    """On while the input is left to polympc. Default: always."""
    tolerance: Quantity = None
    """By which the readback may differ from what was written, in `unit`. Default: 1 % of the input's range."""
    deadband: Quantity = None
    """The least change that is written, in `unit`. Default: what the tag can resolve."""


class LimitTagSettings(Section):
    min: AnyTag = None
    max: AnyTag = None
    rate: AnyTag = None


class LiveSettings(Section):
    opcua: Annotated[Any, tag_form(OpcUaSettings)] = None
    modbus: Annotated[Any, tag_form(ModbusSettings)] = None
    serial: Annotated[Any, tag_form(SerialSettings)] = None
    driver: str | None = None
    """FILE.py:Class."""
    arguments: dict[str, Any] | None = None
    """For the driver's class."""
    allow_unencrypted: bool = False
    """Needed for a link to another machine, unless it is OPC UA with certificates."""
    timeout: Quantity = None
    """For each request. Default: the sample time, within 1 to 5 s."""
    controller: str | None = None
    """Its label. Default: the file's only one."""
    sensors: dict[str, Annotated[Any, tag_form(SensorTagSettings)]] = Field({}, alias="read")
    """A tag for every sensor."""
    write: dict[str, Annotated[Any, tag_form(InputTagSettings)]] = {}
    """A tag for every input."""
    heartbeat: str | None = None
    """A counter, written after the moves."""
    watchdog: Literal["none"] | None = None
    """`none` lets active mode run with no heartbeat and no watchdog in the device."""
    request: Switch = None
    """The operator's switch."""
    status: str | None = None
    """It is written 1 while polympc is in control, and 0 otherwise."""
    start: Switch = None
    """The batch's clock starts when this is on. Default: at once."""
    setpoint: dict[str, AnyTag] = {}
    """Tags that replace the file's setpoints."""
    limits: dict[str, LimitTagSettings] = {}
    """Tags that narrow the file's limits."""
    publish: dict[str, AnyTag] = {}
    """Tags that get a variable's estimate, or an input's move."""
    record: dict[str, str] = {}
    """Further tags for the log, by their column's title."""
    on_failure: Annotated[
        Any,
        loosely(
            {"const": "hold"},
            {"type": "object", "additionalProperties": {"anyOf": [QUANTITY, {"type": ["object", "array"]}]}},
        ),
    ] = None
    """`hold`, or for each input a value or `hold`. Active mode needs it."""
    max_failures: Annotated[Whole, Field(ge=1)] = 3
    """Failed samples in a row, at which it applies `on_failure` and gives up control."""
    alarm_only: list[str] = []
    """Variables whose limits may stay broken without that being a failure."""
