"""The manual is held to the code that it describes."""

import re
import subprocess
import sys
import tomllib
from importlib.metadata import entry_points
from pathlib import Path

import click
import msgspec
import pytest
from msgspec import inspect

from edge.drivers.base import SensorDevice
from edge.drivers.registry import BUILT_IN, DRIVERS
from edge.mission.load import parse_mission
from edge.mission.schema import Mission
from edge.protocol.messages import Message
from edge.protocol.topics import TOPICS
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]


def page(name):
    (path,) = (path for path in PAGES if path.name == name)
    return path.read_text(encoding="utf-8")


def first_column(text):
    """All that is set as code in the first cells of a text's tables."""
    return {name for cell in re.findall(r"(?m)^\|([^|]*)\|", text) for name in re.findall("`(.+?)`", cell)}


def example(name, language):
    return re.search(rf"(?s)```{language}\n(.*?)```", page(name))[1]


def keys(kind, path=""):
    if isinstance(kind, inspect.StructType):
        return {key for field in kind.fields for key in keys(field.type, f"{path}.{field.name}")}
    if isinstance(kind, inspect.Metadata):
        return keys(kind.type, path)
    if isinstance(kind, inspect.UnionType):
        return keys(kind.types[0], path)
    if isinstance(kind, inspect.VarTupleType):
        return keys(kind.item_type, path)
    return {path[1:]}


def test_every_mission_key_is_listed_and_no_other():
    assert first_column(page("mission.md")) == keys(inspect.type_info(Mission))


@pytest.mark.parametrize("kind", BUILT_IN)
def test_every_key_of_a_device_is_listed_and_no_other(kind):
    text, section = page("drivers.md").split(f"\n## `{kind}`")[1].split("\n## ")[0], DRIVERS.find(kind)
    own_keys = set(section.__struct_fields__) - set(SensorDevice.__struct_fields__)
    assert own_keys <= first_column(text) <= set(section.__struct_fields__)


def test_every_topic_and_message_key_is_listed_and_no_other():
    common, *sections = page("messages.md").split("\n## ")
    own_keys = {section.split()[0]: first_column(section) for section in sections}
    for kind, topic in TOPICS.items():
        assert f"| `{topic.name('NAME', 'OTHER')}` | {topic.qos} | {topic.sent} |" in common
        fields = {field.encode_name for field in msgspec.structs.fields(kind)}
        assert own_keys.pop(topic.leaf) == fields - set(Message.__struct_fields__)
    assert not own_keys


def test_every_command_and_flag_is_listed_and_no_other():
    text, flags = page("interface.md"), {"--help", "--version"}
    for entry in entry_points(group="fieldfleet.commands"):
        assert f"| `fieldfleet {entry.name}" in text
        for option in entry.load().params:
            flags.update(option.opts + option.secondary_opts if isinstance(option, click.Option) else [])
    assert set(re.findall(r"--[a-z][a-z-]*", text)) == flags


def test_the_examples_run():
    assert parse_mission(tomllib.loads(example("mission.md", "toml")), Path()).names == ["heron"]
    exec(example("interface.md", "python"), names := {})
    assert names["mean"][0] == pytest.approx(20.8, abs=0.05)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_and_paths_lead_somewhere(path):
    text = path.read_text(encoding="utf-8")
    links = [path.parent / link for link in re.findall(r"\]\((?!http)([^)#]+)", text)]
    sources = [ROOT / name for name in re.findall(r"`((?:edge|station|hil|tests|docs)/[\w./-]*)`", text)]
    assert [target for target in links + sources if not target.exists()] == []


def test_every_folder_is_listed():
    folders = {f"{path.parent.relative_to(ROOT).as_posix()}/" for path in ROOT.glob("*/*/__init__.py")}
    ours = {folder for folder in folders if folder.startswith(("edge/", "station/", "hil/"))}
    assert ours and ours <= first_column(page("architecture.md"))


def test_the_examples_for_contributors_work(tmp_path):
    kernel, planner = re.findall(r"(?s)```python\n(.*?)```", page("CONTRIBUTING.md"))
    use = """
from edge import WindowGP
from edge.geo.region import Region
from edge.planners.base import RobotPlanState, standing_constraints

gp = WindowGP(Cauchy(1.0, 5.0), 0.1, 9)
assert np.isclose(gp.kernel([[0, 0, 0]], [[10, 0, 0]]).item(), 0.2)
gp.add(60, 50, 0, 9.0)
limits = standing_constraints(Region.of((0, 0, 100, 100)), [(50, 50)], 1.0, 5.0)
request = PlanRequest(0.0, (RobotPlanState(((50.0, 50.0),), 99.0, None, True),), limits)
assert UphillPlanner(10.0).plan(request, gp) == {0: [(60.0, 50.0)]}
gp.add(99, 99, 0, 99.0)
limits = standing_constraints(Region.of((0, 0, 100, 100)), [(99, 99)], 1.0, 5.0)
cornered = PlanRequest(0.0, (RobotPlanState(((99.0, 99.0),), 99.0, None, True),), limits)
assert math.dist(*UphillPlanner(10.0).plan(cornered, gp)[0], (99, 99)) > 1
"""
    (script := tmp_path / "examples.py").write_text(
        f"from edge.kernels import *\n{kernel}{planner}{use}", "utf-8"
    )
    subprocess.run([sys.executable, script], check=True)  # apart, as a kernel's name is known everywhere


def headings(path):
    found = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in found}


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_to_sections_lead_to_headings(path):
    links = re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", path.read_text(encoding="utf-8"))
    assert [
        link for link in links if link[1] not in headings(path.parent / link[0] if link[0] else path)
    ] == []


def test_the_contents_list_every_page():
    contents = (ROOT / "docs" / "index.md").read_text(encoding="utf-8")
    pages = {path.relative_to(ROOT / "docs").as_posix() for path in PAGES[2:]} - {"index.md"}
    assert set(re.findall(r"\]\(([\w/]+\.md)", contents)) == pages
