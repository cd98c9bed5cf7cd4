"""A stand-in for systemctl, which runs fieldfleet.service as its unit file says, under $BOARD_ROOT.

It honours ExecStart, EnvironmentFile, User, SupplementaryGroups, WorkingDirectory, Type=notify, WatchdogSec
and Restart=always. It has none of systemd's sandbox.
"""

import grp
import json
import os
import pwd
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

ROOT = os.environ.get("BOARD_ROOT", "")
RUN, ENABLED = Path(f"{ROOT}/run"), Path(f"{ROOT}/etc/systemd/system/enabled")
STATE, LOG = RUN / "service.json", RUN / "service.log"
INACTIVE = {"ActiveState": "inactive", "MainPID": 0, "StatusText": "", "keeper": 0, "failures": 0, "bites": 0}


def settings(path):
    return dict(line.split("=", 1) for line in Path(ROOT + path).read_text().splitlines() if "=" in line)


def state():
    return json.loads(STATE.read_text()) if STATE.exists() else INACTIVE


def note(**changes):
    (draft := STATE.with_suffix(".new")).write_text(json.dumps(state() | changes))
    draft.replace(STATE)


def launch(unit, address):
    command = [ROOT + word if word.startswith("/") else word for word in unit["ExecStart"].split()]
    environment = settings(unit["EnvironmentFile"]) | {"PATH": os.defpath, "NOTIFY_SOCKET": f"@{address}"}
    environment |= {name: value for name, value in os.environ.items() if name == "QEMU_CPU"}
    account = {}
    if not ROOT:
        user, groups = pwd.getpwnam(unit["User"]), [grp.getgrnam(unit["SupplementaryGroups"]).gr_gid]
        account = {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": groups}
    return subprocess.Popen(command, cwd=ROOT + unit["WorkingDirectory"], env=environment, **account)


def keep():
    unit, ended = settings("/etc/systemd/system/fieldfleet.service"), []
    assert (unit["Type"], unit["Restart"]) == ("notify", "always")
    signal.signal(signal.SIGTERM, lambda *_: ended.append(True))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ear:
        ear.bind("\0" + (address := f"fieldfleet-test-{os.getpid()}"))
        ear.settimeout(0.1)
        while not ended:
            process, fed_s = launch(unit, address), float("inf")
            note(ActiveState="activating", MainPID=process.pid, StatusText="", keeper=os.getpid())
            while process.poll() is None and not ended:
                with suppress(TimeoutError):
                    said = dict(line.split("=", 1) for line in ear.recv(4096).decode().splitlines())
                    if "READY" in said:
                        note(ActiveState="active", StatusText=said.get("STATUS", ""))
                    fed_s = time.monotonic() if "WATCHDOG" in said else fed_s
                if time.monotonic() - fed_s > float(unit["WatchdogSec"]):
                    note(bites=state()["bites"] + 1)
                    process.kill()
                    break
            process.terminate()
            process.wait()
            has_failed = state()["ActiveState"] != "active"
            note(ActiveState="activating", MainPID=0, failures=state()["failures"] + has_failed)
            time.sleep(0.0 if ended else 0.3)
    STATE.unlink()


def start():
    RUN.mkdir(exist_ok=True)
    if not state()["keeper"]:
        with LOG.open("a") as log:
            command = [sys.executable, "-I", "-S", __file__, "keep"]
            subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True
            )
    while (now := state())["ActiveState"] != "active":
        if now["failures"]:
            sys.exit("Job for fieldfleet.service failed.")
        time.sleep(0.1)


def stop():
    if keeper := state()["keeper"]:
        os.kill(keeper, signal.SIGTERM)
        while STATE.exists():
            time.sleep(0.05)


if __name__ == "__main__":
    match sys.argv[1]:
        case "show":
            print("\n".join(f"{name}={value}" for name, value in state().items()))
        case "enable":
            ENABLED.touch()
        case "disable":
            ENABLED.unlink(missing_ok=True)
            stop()
        case verb:
            {"keep": keep, "start": start, "stop": stop, "daemon-reload": lambda: None}[verb]()
