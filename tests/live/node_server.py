"""peers/heater.js as a child process."""

import json
import shutil
import subprocess
import threading
from pathlib import Path

from rigs import free_port, until

PEERS = Path(__file__).with_name("peers")
INSTALLED = bool(shutil.which("node")) and (PEERS / "node_modules" / "node-opcua").is_dir()
PASSWORD = "pass wörd#1"


def tag(name):
    return f"nsu=urn:example:heater;s={name}"


class NodeServer:
    def __init__(self, folder, most_nodes=1000):
        self.port, self.news = free_port(), []
        command = ["node", PEERS / "heater.js", folder, str(self.port), PASSWORD, str(most_nodes)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, bufsize=1)
        self.listener = threading.Thread(target=self._listen)
        self.listener.start()
        self.certificate = until(lambda: self.all("certificate") or self.process.poll())[0]

    def _listen(self):
        for line in self.process.stdout:
            if line.startswith("{"):
                self.news.append(json.loads(line))

    def all(self, key):
        return [own[key] for own in self.news if key in own]

    def written(self, name):
        return [own["value"] for own in self.news if own.get("wrote") == name]

    def tell(self, **asked):
        before = len(self.all("done"))
        print(json.dumps(asked), file=self.process.stdin)
        until(lambda: len(self.all("done")) > before)

    def block(self, **opcua):
        """The `live:` block for it, with the password in the variable PLC_PASSWORD."""
        link = {"url": f"opc.tcp://127.0.0.1:{self.port}", "server_certificate": self.certificate}
        return {
            "driver": None,
            "opcua": link | {"user": "apc", "password_env": "PLC_PASSWORD"} | opcua,
            "read": {"T": tag("T")},
            "write": {"Q": {"tag": tag("RSP"), "readback": tag("SP"), "remote": tag("Remote")}},
            "heartbeat": tag("Beat"),
            "request": tag("On"),
            "status": tag("Active"),
        }

    def close(self):
        self.process.kill()
        self.listener.join()
        self.process.communicate()
