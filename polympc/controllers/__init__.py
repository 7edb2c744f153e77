"""Control laws, one file each, and the Controller that runs any of them safely."""

from polympc.controllers.adaptive_pi import AdaptivePiSettings
from polympc.controllers.batch_end import BatchEndSettings
from polympc.controllers.deadbeat import DeadbeatSettings
from polympc.controllers.dmc import DmcSettings
from polympc.controllers.gmc import GmcSettings
from polympc.controllers.gmv import GmvSettings
from polympc.controllers.imc import ImcSettings
from polympc.controllers.law import LawSettings
from polympc.controllers.nmpc_settings import NmpcSettings
from polympc.controllers.open_loop import OpenLoopSettings
from polympc.controllers.pid_settings import PidSettings

TYPES: dict[str, type[LawSettings]] = {
    "pid": PidSettings,
    "adaptive_pi": AdaptivePiSettings,
    "gmv": GmvSettings,
    "deadbeat": DeadbeatSettings,
    "imc": ImcSettings,
    "gmc": GmcSettings,
    "dmc": DmcSettings,
    "nmpc": NmpcSettings,
    "batch_end": BatchEndSettings,
    "open_loop": OpenLoopSettings,
}
