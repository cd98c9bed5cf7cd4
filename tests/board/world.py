"""`make test-board`: fetch an aarch64 system and the wheels, then run the tests cut off from all networks.

They run in namespaces of their own, in which aarch64 programs go to qemu. Nothing outside those changes.
It needs root, Debian's qemu-user-static and mosquitto, and Linux 6.7 or newer.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from station.flash.card import PYTHON
from station.flash.wheels import dependencies
from tests.support import ROOT, wait_for

SYSTEM = ROOT / ".venv/board/system"
INSIDE = "FIELDFLEET_BOARD_TEST"
_PACKAGES = ["python3", "libstdc++6", "base-passwd", "coreutils", "dash", "passwd", "util-linux"]
_SOURCE = "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] {mirror} trixie main\n"
_MAGIC = r"\x7fELF\x02\x01\x01" + r"\x00" * 9 + r"\x02\x00\xb7\x00"
_MASK = r"\xff" * 7 + r"\x00" + r"\xff" * 8 + r"\xfe\xff\xff\xff"


def debian_mirror():
    """DEBIAN_MIRROR, or else the one that this machine's apt uses."""
    ask = ["apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian"]
    mirrors = (os.environ.get("DEBIAN_MIRROR") or subprocess.check_output(ask, text=True)).split()
    if not mirrors:
        raise SystemExit("apt knows no Debian mirror here. Run apt-get update, or set DEBIAN_MIRROR.")
    return mirrors[0]


def fetch_system():
    """Debian Trixie, on which Raspberry Pi OS is built, unpacked but not configured."""
    apt, draft = SYSTEM.with_name("apt"), SYSTEM.with_name("draft")
    shutil.rmtree(SYSTEM.parent, ignore_errors=True)
    for folder in (apt / "lists/partial", apt / "archives/partial", draft):
        folder.mkdir(parents=True)
    (apt / "status").touch()
    (apt / "sources.list").write_text(_SOURCE.format(mirror=debian_mirror()))
    settings = {
        "APT::Architecture": "arm64",
        "APT::Architectures": "arm64",
        "APT::Sandbox::User": "root",
        "Dir::State::Lists": apt / "lists",
        "Dir::State::status": apt / "status",
        "Dir::Cache": apt,
        "Dir::Etc::SourceList": apt / "sources.list",
        "Dir::Etc::SourceParts": "-",
    }
    apt_get = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    subprocess.run([*apt_get, "update"], check=True)
    subprocess.run(
        [*apt_get, "install", "--download-only", "--no-install-recommends", *_PACKAGES], check=True
    )
    for name in ("bin", "lib", "sbin"):
        (draft / "usr" / name).mkdir(parents=True)
        (draft / name).symlink_to(f"usr/{name}")
    for package in (apt / "archives").glob("*.deb"):
        files = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", package])
        subprocess.run(["tar", "-x", "--keep-directory-symlink", "-C", draft], input=files, check=True)
    for name in ("passwd", "group"):
        shutil.copy(draft / f"usr/share/base-passwd/{name}.master", draft / "etc" / name)
    draft.rename(SYSTEM)
    shutil.rmtree(apt)


def run_inside(qemu, command):
    script = f"""
        read -r _  # until our users are mapped, which the next program needs
        exec unshare --mount --net --pid --fork --kill-child --mount-proc sh -ec '
            mount -t binfmt_misc none /proc/sys/fs/binfmt_misc
            printf %s "$0" > /proc/sys/fs/binfmt_misc/register
            mount -t tmpfs none /run
            ip link set lo up
            "$@"' ':aarch64:M::{_MAGIC}:{_MASK}:{qemu}:F' "$@"
    """
    environment = os.environ | {INSIDE: "1", "QEMU_CPU": "cortex-a53"}
    command = ["unshare", "--user", "sh", "-c", script, "sh", *command]
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as inside:
        process = Path(f"/proc/{inside.pid}")
        wait_for(lambda: (process / "ns/user").readlink() != Path("/proc/self/ns/user").readlink())
        for name in ("uid_map", "gid_map"):
            (process / name).write_text("0 0 65536")
        inside.communicate(b"\n")
    return inside.returncode


def main():
    os.environ["PATH"] += ":/usr/sbin"
    if (
        os.geteuid() != 0
        or not (qemu := shutil.which("qemu-aarch64-static"))
        or not shutil.which("mosquitto")
    ):
        sys.exit("This needs root, and: apt-get install qemu-user-static mosquitto iproute2")
    began_s = time.monotonic()
    if not SYSTEM.exists():
        fetch_system()
    dependencies(PYTHON, (), None)
    status = run_inside(
        qemu, [sys.executable, "-m", "pytest", "-m", "board", "-s", "tests/board", *sys.argv[1:]]
    )
    used = os.times()
    print(
        f"{time.monotonic() - began_s:.0f} s, and {used.children_user + used.children_system:.0f} s of CPU."
    )
    sys.exit(status)


if __name__ == "__main__":
    main()
