"""Adding our first-boot set-up to the owner's cloud-init files. Their own text stays as they wrote it."""

import json
import re
from contextlib import suppress
from typing import Any

import yaml

from edge.util.errors import BadInputError
from station.flash.bundle import INSTALL_UNIT

_HEADER = "#cloud-config"
# The install is a unit of its own, so that it outlasts a power cut and does not hold up the owner's login.
COMMANDS = [
    ["install", "-m", "644", f"/boot/firmware/fieldfleet/{INSTALL_UNIT}", "/etc/systemd/system/"],
    ["systemctl", "enable", "--now", "--no-block", INSTALL_UNIT],
]
_NO_CONSOLE = {"console": False, "hardware": True}
_INSTANCE = re.compile(r"""(?m)^(["']?instance[-_]id["']?[ \t]*:)[^\n]*""")
_INSTANCE_IN_CMDLINE = re.compile(r"(\bds=nocloud\S*?;(?:i|instance-id)=)[^;\s]*")


def merged_user_data(text: str) -> str:
    """Ours come first in `runcmd`, since the owner's may end in a reboot."""
    text = text.lstrip() or _HEADER
    text += "" if text.endswith("\n") else "\n"
    if text.partition("\n")[0].strip().lower() != _HEADER:
        raise BadInputError(
            f'user-data does not begin with the line "{_HEADER}", so nothing can be merged into it. '
            "Make that its first line, or write the card again with Raspberry Pi Imager 2."
        )
    wanted = _settings(text)
    theirs = wanted.get("runcmd") or []
    if not isinstance(theirs, list):
        raise BadInputError("runcmd in user-data is not a list. Begin each command with a dash.")
    if missing := [command for command in COMMANDS if command not in theirs]:
        wanted["runcmd"] = missing + theirs
        text = _with_commands(text, missing)
    if _has_console(wanted):
        wanted["rpi"]["interfaces"]["serial"] = _NO_CONSOLE
        text = _without_console(text)
    return _saying(wanted, text, f"{_HEADER}\n")


def renewed_meta_data(text: str, instance: str) -> str:
    """cloud-init sets a board up once for each instance, so new user-data needs a new one."""
    theirs = _settings(text, "meta-data")
    wanted = theirs | {key: instance for key in ("instance_id",) if key in theirs} | {"instance-id": instance}
    text = _INSTANCE.sub(rf"\1 {instance}", text)
    if "instance-id" not in theirs:
        text = f"{text.rstrip()}\ninstance-id: {instance}\n".lstrip()
    return _saying(wanted, text)


def renewed_cmdline(text: str, instance: str) -> str:
    return _INSTANCE_IN_CMDLINE.sub(rf"\g<1>{instance}", text)


def names_wifi(network_config: str) -> bool:
    return re.search(r"(?m)^[^#\n]*\baccess-points\b", network_config) is not None


def _saying(wanted: dict[Any, Any], edited: str, header: str = "") -> str:
    """YAML too rare to edit in place loses its comments, but no setting."""
    with suppress(BadInputError):
        if _settings(edited) == wanted:
            return edited
    return header + yaml.safe_dump(wanted, sort_keys=False, allow_unicode=True)


def _settings(text: str, name: str = "user-data") -> dict[Any, Any]:
    try:
        settings = yaml.safe_load(text)
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)  # the error's own words may quote a password
        where = f", at line {mark.line + 1}" if mark else ""
        raise BadInputError(f"{name} is not valid YAML{where}. Use plain spaces, not tabs.") from None
    if not isinstance(settings, dict | None):
        raise BadInputError(f'{name} holds no settings of the form "key: value".')
    return settings or {}


def _has_console(settings: Any) -> bool:
    """Or switches the UART off, which cloud-init would do after our own edit."""
    for key in ("rpi", "interfaces", "serial"):
        if not isinstance(settings, dict) or key not in settings:
            return False
        settings = settings[key]
    return bool(settings != _NO_CONSOLE)


def _node(text: str, *path: str) -> Any:
    node = yaml.compose(text, yaml.SafeLoader)
    for name in path:
        pairs = node.value if isinstance(node, yaml.MappingNode) else []
        node = next((value for key, value in reversed(pairs) if key.value == name), None)
    return node


def _with_commands(text: str, commands: list[list[str]]) -> str:
    node, items = _node(text, "runcmd"), [json.dumps(command) for command in commands]
    if node is None:
        return text + "runcmd:\n" + "".join(f"  - {item}\n" for item in items)
    at = node.start_mark.index
    if not isinstance(node, yaml.SequenceNode):  # it is empty
        return text[:at] + f" [{', '.join(items)}]" + text[node.end_mark.index :]
    if node.flow_style:
        return text[: at + 1] + "".join(f"{item}, " for item in items) + text[at + 1 :]
    at = text.rfind("\n", 0, node.value[0].start_mark.index) + 1
    indent = text[at:].partition("-")[0]
    return text[:at] + "".join(f"{indent}- {item}\n" for item in items) + text[at:]


def _without_console(text: str) -> str:
    if (node := _node(text, "rpi", "interfaces", "serial")) is None:
        return text
    is_block = isinstance(node, yaml.MappingNode) and not node.flow_style
    end = (node.value[-1][1] if is_block else node).end_mark.index
    return text[: node.start_mark.index] + "{console: false, hardware: true}" + text[end:]
