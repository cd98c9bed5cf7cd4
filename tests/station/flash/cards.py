"""Boot partitions like those that Raspberry Pi Imager leaves, and missions to put on them."""

import tomli_w

from tests.support import table

USER_DATA = """#cloud-config
hostname: heron
manage_etc_hosts: true
# Ask Zoë before changing this.
user:
  name: pi
  passwd: "$y$j9T$not-a-real-hash"
  lock_passwd: false
ssh_pwauth: true
timezone: America/Toronto
runcmd:
  - [ systemctl, enable, --now, ssh ]
"""
NETWORK = """network:
  version: 2
  wifis:
    wlan0:
      dhcp4: true
      access-points:
        "field": {password: "the router's"}
"""
CMDLINE = (
    "console=serial0,115200 console=tty1 root=PARTUUID=0a1b2c3d-02 rootwait ds=nocloud;i=rpi-imager-17\n"
)


def blank_card(folder):
    folder.mkdir(parents=True, exist_ok=True)
    files = {
        "config.txt": "arm_64bit=1\n\n[cm4]\notg_mode=1\n",
        "cmdline.txt": CMDLINE,
        "kernel8.img": "",
        "user-data": USER_DATA,
        "meta-data": "instance-id: rpi-imager-17\n",
        "network-config": NETWORK,
    }
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


def outfitted(name, start, ports="/dev/serial/by-id"):
    return {
        "name": name,
        "start": start,
        "drive": {"kind": "roboclaw", "port": f"{ports}/{name}-drive", "counts_per_m": 2000, "track_m": 0.5},
        "position": {"kind": "nmea", "port": f"{ports}/{name}-position"},
        "sensor": {"kind": "text", "port": f"{ports}/{name}-sensor"},
    }


def write_mission(folder, **changes):
    settings = {
        "area": {"bounds": [0, 0, 100, 80], "origin": {"lat": 44.56, "lon": -76.32}},
        "link": {"broker": "mqtt://192.0.2.1:1883"},  # an address that is set aside for examples
        "robots": [outfitted("heron", [10, 10]), outfitted("egret", [30, 10])],
    }
    (path := folder / "mission.toml").write_text(tomli_w.dumps(table(**settings | changes)), encoding="utf-8")
    return path


def fetch_only(monkeypatch, name, data):
    """In place of the index."""

    def download(_python, _requirements, folder):
        folder.mkdir(parents=True)
        (folder / name).write_bytes(data)

    monkeypatch.setattr("station.flash.wheels._download", download)


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }
