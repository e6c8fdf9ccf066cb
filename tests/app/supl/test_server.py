"""What a stranger can cost, and the service as it is really started."""

import contextlib
import random
import ssl
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime

import pytest

from app.core.settings import Settings
from app.supl.listener import _tls, open_supl
from millifix import InputError
from support.handset import IMSI, Handset, codec, dissect, lpp, recorded, rrlp, serving
from support.servers import free_port, self_signed
from support.service import KEY, Service, environment, navigation_file

ASKING = {"a-gnss-RequestAssistanceData": {}}


@pytest.fixture
def hasty(supl, monkeypatch):
    for name in ("REPLY_S", "MEASURING_S", "AFTERTHOUGHT_S"):
        monkeypatch.setattr(f"app.supl.session.{name}", 0.5)
    return supl


def test_each_fault_ends_the_session_with_its_own_status(supl):
    def unable(handset):
        handset.capabilities["posTechnology"]["agpsSETBased"] = False
        handset.start()

    def foreign(handset):
        handset.capabilities["posProtocol"] = {"tia801": True, "rrlp": False, "rrc": False}
        handset.start()

    def future(handset):
        handset.version = 3
        handset.start()

    faults = [
        ("posMethodMismatch", unable),
        ("posProtocolMismatch", foreign),
        ("versionNotSupported", future),
        ("protocolError", lambda h: h.send(b"GET / HTTP/1.1\r\n\r\n")),  # "GE" is a length of 18,245
        ("protocolError", lambda h: h.send(bytes(8))),
        ("protocolError", lambda h: h.send(b"\x00\x08\x02\x00\x00\xff\xff\xff")),
        ("unexpectedMessage", lambda h: h.pos(rrlp("assistanceDataAck", 0))),
        ("unexpectedMessage", lambda h: (h.start(), h.start())),
        (
            "posProtocolMismatch",
            lambda h: (h.start(), h.ask("utcModel"), h.pos(rrlp("assistanceDataAck", 0))),
        ),
    ]
    ends = []
    for _, commit in faults:
        with Handset(supl.port) as handset:
            commit(handset)
            assert handset.read() is None
        ends.append(handset.replies[-1])
    assert [end.one("statusCode").text.split()[0] for end in dissect(ends)] == [name for name, _ in faults]


def test_damaged_messages_are_never_the_servers_failure(supl, caplog):
    from app.supl.session import SuplSession

    supl.now, rng, outcomes = datetime(2024, 1, 1, tzinfo=UTC), random.Random(0), set()
    for messages in [recorded("google"), recorded("tajuma")] * 150:
        session, spoilt = SuplSession(supl.service, 1, "::1"), rng.randrange(len(messages))
        for number, message in enumerate(map(bytearray, messages)):
            for _ in range(rng.randint(1, 3) * (number == spoilt)):
                message[rng.randrange(2, len(message))] ^= 1 << rng.randrange(8)
            if outcome := session.receive(bytes(message)).outcome:
                outcomes.add(outcome)
                break
    assert {"assisted", "protocolError", "unexpectedMessage"} <= outcomes


def test_a_message_may_come_a_byte_at_a_time(supl):
    with Handset(supl.port) as handset:
        for byte in recorded("google")[0]:
            handset.socket.sendall(bytes([byte]))
            time.sleep(0.002)
        assert handset.read().kind == "RESPONSE"


def test_silence_ends_a_session_and_is_a_fault_only_if_a_reply_is_due(hasty):
    with Handset(hasty.port) as handset:
        assert handset.send(b"\x00\x20half").status == "unspecified" and handset.read() is None
    for assisted, status in ((False, None), (True, "unspecified")):
        with Handset(hasty.port, assisted=assisted) as handset:
            handset.start()
            handset.ask("referenceTime")
            assert (handset.read().kind, handset.last.status) == ("END", status)


def test_a_session_has_only_so_many_messages_and_so_long(supl, monkeypatch):
    with Handset(supl.port) as handset:
        handset.start()
        handset.ask("referenceTime")
        kinds = [handset.pos(lpp("requestAssistanceData", ASKING)).kind for _ in range(9)]
        handset.socket.sendall(
            handset.message("POS", {"posPayLoad": lpp("requestAssistanceData", ASKING)}) * 2
        )
        assert (*kinds, handset.read().kind, handset.read().status) == (*["POS"] * 10, "resourceShortage")
    monkeypatch.setattr("app.supl.server.SESSION_S", 0.3)
    with Handset(supl.port) as handset:
        assert handset.read() is None


def test_a_worker_is_waited_for_only_so_long(supl, monkeypatch):
    monkeypatch.setattr("app.supl.server.SOLVING_S", 0.2)
    released = threading.Event()
    supl.service.solve = lambda *_: released.wait(30) and None
    one = dict.fromkeys(["satelliteID", "cNo", "doppler", "wholeChips", "fracChips", "pseuRangeRMSErr"], 1)
    sets = [{"gpsTOW": 0, "gps-msrList": [one | {"mpathIndic": "low"}]}]
    with Handset(supl.port, 1, assisted=True) as handset:
        handset.start()
        handset.ask()
        end = handset.pos(rrlp("msrPositionRsp", {"gps-MeasureInfo": {"gpsMsrSetList": sets}}))
    released.set()
    assert end.status == "resourceShortage"


def test_when_full_the_silent_and_then_the_greedy_make_room(supl):
    with serving(supl.service, max_connections=3) as port, contextlib.ExitStack() as stack:

        def call(source="127.0.0.1"):
            return stack.enter_context(Handset(port, source=source))

        first, silent, third = call(), call(), call()
        assert first.start() and third.start()
        assert call().start().kind == "RESPONSE" and silent.read() is None
        assert call().read() is None
        assert call("127.0.0.2").start().kind == "RESPONSE" and first.read() is None
        assert third.ask("referenceTime").kind == "POS"


def test_a_handshake_that_never_comes_is_bounded_too(hasty, tmp_path):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(*self_signed(tmp_path))
    with serving(hasty.service, tls=tls) as port, Handset(port) as handset:
        handset.socket.settimeout(30)  # asyncio's own limit is a minute
        assert handset.read() is None


def test_the_service_gives_the_present_over_tls_and_keeps_no_identity(tmp_path):
    codec()
    (certificate, key), port = self_signed(tmp_path), free_port()
    settings = {"supl_port": port, "supl_certificate": certificate, "supl_key": key, "log_level": "debug"}
    trust = ssl.create_default_context(cafile=certificate)
    with Service(tmp_path, admin_key=KEY, predict_orbits=False, **settings) as service:
        service.client.post("/v1/ephemerides", content=navigation_file(datetime.now(UTC))).raise_for_status()
        with Handset(port, tls=trust, assisted=True) as handset:
            handset.start()
            handset.ask("navigationModel")
            assert handset.send(handset.message("START", handset.about)).status == "unexpectedMessage"
        with Handset(port, tls=trust) as lingering:
            lingering.start()
            assert 'sessions_total{outcome="unexpectedMessage"} 1' in service.client.get("/metrics").text
            service.process.terminate()
            service.process.wait(60)
    assert len(dissect(handset.replies)[1].all("GNSS_NavModelSatelliteElement")) >= 24
    assert IMSI in b"".join(shifted(handset.replies[0])) and "Traceback" not in service.log
    written = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    spellings = (IMSI, IMSI.hex().encode(), repr(IMSI)[2:-1].encode(), b"234150123456789", b"23010-12720")
    assert not [each for each in spellings if each in written]


def shifted(content):
    """PER does not keep to whole bytes."""
    return [(int.from_bytes(content) << bits).to_bytes(len(content) + 1) for bits in range(8)]


def test_without_the_extra_the_service_loads_and_the_port_says_what_to_install(tmp_path):
    script = (
        "import sys; sys.modules['pycrate_asn1dir'] = None\n"
        "from app.core.settings import Settings; from app.server import startup\n"
        "assert startup.open_supl(Settings(supl_port='')) is None and 'app.supl.codec' not in sys.modules\n"
        "from app.cli import main; main()"
    )
    command = [
        sys.executable,
        "-c",
        script,
        "serve",
        "--offline",
        "--workers",
        "1",
        "--port",
        str(free_port()),
    ]
    variables = environment(supl_port=free_port())
    done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, text=True, timeout=300)
    assert (
        done.returncode and "pip install 'millifix[supl]'" in done.stderr and "Traceback" not in done.stderr
    )
    assert "admin key" not in done.stdout  # it is shown only once


def test_a_taken_port_or_a_bad_certificate_is_named(supl, tmp_path):
    for settings, name in [
        ({"supl_port": supl.port}, "PORT"),
        ({"supl_port": 1, "supl_certificate": tmp_path / "absent.pem"}, "CERTIFICATE"),
        ({"supl_port": 1, "supl_key": tmp_path / "key.pem"}, "KEY"),
    ]:
        with pytest.raises(InputError) as raised:
            open_supl(Settings(**settings))
        assert raised.value.field == f"MILLIFIX_SUPL_{name}"


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("is_allowed", [False, True])
def test_tls_1_1_with_sha_1_is_served_only_on_request(supl, tmp_path, is_allowed):
    certificate, key = self_signed(tmp_path, "rsa:2048")
    tls = _tls(Settings(supl_certificate=certificate, supl_key=key, supl_legacy_tls=is_allowed))
    modern, modem = (ssl.create_default_context(cafile=certificate) for _ in range(2))
    modem.minimum_version = modem.maximum_version = ssl.TLSVersion.TLSv1_1
    modem.set_ciphers("AES128-SHA:@SECLEVEL=0")
    with serving(supl.service, tls=tls) as port:
        with Handset(port, tls=modern) as handset:
            assert handset.socket.version() == "TLSv1.3"
        if is_allowed:
            with Handset(port, tls=modem) as handset:
                assert (handset.start().kind, handset.socket.version()) == ("RESPONSE", "TLSv1.1")
        else:
            with pytest.raises((ssl.SSLError, ConnectionError)):
                Handset(port, tls=modem)
