"""Control laws, one file each, and the Controller that runs any of them safely."""

from polympc.controllers.dmc import DmcSettings
from polympc.controllers.law import LawSettings
from polympc.controllers.nmpc import NmpcSettings
from polympc.controllers.pid_settings import PidSettings

TYPES: dict[str, type[LawSettings]] = {
    "pid": PidSettings,
    "dmc": DmcSettings,
    "nmpc": NmpcSettings,
}
