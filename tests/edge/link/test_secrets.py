import os
import shutil
from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.x509.verification import PolicyBuilder, Store

from edge.link.secrets import (
    all_logins,
    brokers_secrets_path,
    ensure_logins,
    login_of,
    read_logins,
    replace_login,
    robots_secrets_path,
    secrets_path,
)
from edge.link.tls import BROKER_NAME
from edge.util.errors import BadInputError
from tests.support import mission

PLAN = mission(link={"broker": "mqtts://localhost"})


@pytest.fixture
def path(tmp_path):
    ensure_logins(tmp_path / "lake.toml", PLAN)
    return tmp_path / "lake.toml"


def elsewhere(path, file):
    """The mission's path on another machine, to which only `file` has been copied."""
    (folder := path.parent / "elsewhere").mkdir()
    shutil.copy(file, folder)
    return folder / path.name


def test_a_robots_file_holds_its_own_secrets_and_no_others(path):
    logins, file = read_logins(secrets_path(path)), robots_secrets_path(path, "heron")
    board = elsewhere(path, file)
    assert login_of(board, "heron") == logins["heron"]
    others = [s for name in ("station", "egret") for s in (logins[name].password, logins[name].keys.private)]
    assert not [secret for secret in [*others, "PRIVATE KEY"] if secret in file.read_text()]
    with pytest.raises(BadInputError, match="a robot's file"):
        ensure_logins(board, PLAN)


def test_a_brokers_file_admits_everybody_and_can_sign_for_nobody(path):
    replace_login(path, PLAN, "egret", renews=False)
    logins = all_logins(elsewhere(path, brokers_secrets_path(path)), PLAN)
    assert list(logins) == ["station", "heron"] and not any(login.keys for login in logins.values())
    assert logins["station"].certificates.broker_key


@pytest.mark.skipif(os.name != "posix", reason="files have no modes here")
def test_every_file_is_private_and_a_looser_one_is_complained_of(path, caplog):
    assert [file.stat().st_mode & 0o777 for file in path.parent.rglob("*.toml")] == [0o600] * 4
    secrets_path(path).chmod(0o640)
    login_of(path, "station")
    assert "chmod 600" in caplog.text


def test_a_file_of_logins_alone_is_refused_by_a_robot_and_upgraded_by_the_station(tmp_path):
    path = tmp_path / "lake.toml"
    sections = (f'[{name}]\nusername = "{name}"\npassword = "old"\n' for name in ("station", *PLAN.names))
    secrets_path(path).write_text("".join(sections))
    with pytest.raises(BadInputError, match=r"no key to sign.*fieldfleet station"):
        login_of(path, "heron")
    ensure_logins(path, PLAN)
    assert login_of(path, "heron").password == "old" and login_of(path, "heron").keys


def test_a_revoked_robot_stays_revoked_until_it_is_renewed(path):
    old = login_of(path, "heron")
    replace_login(path, PLAN, "heron", renews=False)
    assert "heron" not in ensure_logins(path, PLAN) and not robots_secrets_path(path, "heron").exists()
    with pytest.raises(BadInputError, match="--renew"):
        login_of(path, "heron")
    replace_login(path, PLAN, "heron", renews=True)
    new = login_of(elsewhere(path, robots_secrets_path(path, "heron")), "heron")
    assert new.password != old.password and new.keys.private != old.keys.private


def test_damage_to_any_line_is_explained_without_quoting_a_secret(path):
    logins = replace_login(path, PLAN, "egret", renews=True)
    secrets = [s for login in logins.values() for s in (login.password, login.keys.private)]
    lines, refused = secrets_path(path).read_text().splitlines(), 0
    for index, line in enumerate(lines):
        for damaged in (line[:-1], line[:-9] + 'AAAAAAAA"', line.partition("=")[0] + "= 1", ""):
            secrets_path(path).write_text("\n".join([*lines[:index], damaged, *lines[index + 1 :]]))
            try:
                read_logins(secrets_path(path))
            except BadInputError as error:
                refused += 1
                assert not [secret for secret in secrets if secret[:12] in str(error)]
    assert refused > 2 * len(lines)
    assert not [secret for secret in secrets if secret in repr([(one, one.keys) for one in logins.values()])]


@pytest.mark.parametrize("year", [1970, 2106, 9999])
def test_the_brokers_certificate_is_good_whatever_the_clock_says(path, year):
    pem = login_of(path, "station").certificates
    authority, broker = (
        x509.load_pem_x509_certificate(text.encode()) for text in (pem.authority, pem.broker)
    )
    policy = PolicyBuilder().store(Store([authority])).time(datetime(year, 1, 1, tzinfo=UTC))
    assert policy.build_server_verifier(x509.DNSName(BROKER_NAME)).verify(broker, []) == [broker, authority]


@pytest.mark.parametrize("url", ["mqtts://me:hush@lake", "mqtt://:hush@lake", "mqtt://lake?password=hush"])
def test_a_mission_can_hold_no_login_for_a_run_to_store(url):
    with pytest.raises(BadInputError, match=r"link\.broker") as refusal:
        mission(link={"broker": url})
    assert "hush" not in str(refusal.value)
