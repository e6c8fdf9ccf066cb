import gzip
import logging
import socket
import threading
from contextlib import ExitStack, closing
from datetime import date, timedelta
from functools import partial

import httpx
import ncompress
import pytest

from app.core.settings import Settings
from app.feed.archives import Archives
from app.feed.download import MAX_REDIRECTS, Downloader
from app.feed.earthdata import Login
from app.feed.errors import ArchiveError, NotThere
from support.archives import BASIC, COOKIE, LOGIN_CODE, PASSWORD, FakeArchives
from support.data import shared_file
from support.service import TIME, environment, eventually, navigation_file, records

DAY, LATER = TIME.date(), TIME + timedelta(days=3)


@pytest.fixture
def server():
    with FakeArchives() as running:
        yield running


@pytest.fixture
def connect(server):
    with ExitStack() as stack:

        def opened(deadline_s=60, **changes):
            archives = Archives(Settings(**server.settings(**changes)), deadline_s=deadline_s)
            return stack.enter_context(closing(archives))

        yield opened


def failure(archives, source="bkg", day=DAY):
    with pytest.raises(ArchiveError) as raised:
        archives.navigation(source, day, now=LATER)
    return raised.value


def test_no_source_is_on_in_a_test_unless_it_is_given():
    with closing(Archives(Settings())) as archives:
        assert archives.sources == []
    assert environment()["MILLIFIX_BKG_URL"] == ""


def test_an_empty_url_turns_one_source_off_and_offline_all(server, connect):
    assert connect(cddis_url="").sources == ["bkg", "navcen", "codes"]
    assert connect(offline=True).sources == []
    assert failure(connect(offline=True)).kind == "refused"
    assert not server.requests


def test_the_stream_serves_until_a_merged_file_exists(server, connect):
    archives = connect()
    stream = server.put_day(DAY, navigation_file(), product="BRDC00WRD_S")

    assert not archives.navigation("bkg", DAY, now=TIME).is_final
    assert server.paths(status=200) == [stream]
    assert not archives.navigation("bkg", DAY, now=LATER).is_final

    server.put_day(DAY, navigation_file())
    merged = archives.navigation("bkg", DAY, now=LATER)

    assert merged.is_final
    assert merged.urls == [f"{server.url}/bkg/2023/073/BRDC00IGS_R_20230730000_01D_MN.rnx.gz"]
    assert len(merged.changed[0].navigation.records) == len(records())


@pytest.mark.parametrize("source", ["bkg", "cddis"])
def test_a_file_is_sent_again_only_once_it_has_changed(server, connect, source):
    server.put_day(DAY, navigation_file(), source=source)
    (first,) = connect().navigation(source, DAY, now=LATER).changed
    validators = {first.url: first.validator}

    assert not connect().navigation(source, DAY, now=LATER, validators=validators).changed
    server.put_day(DAY, navigation_file(), source=source)
    assert connect().navigation(source, DAY, now=LATER, validators=validators).changed


def test_a_missing_or_future_day_is_not_there(server, connect):
    assert isinstance(failure(connect(), day=DAY + timedelta(days=4)), NotThere)
    assert not server.requests
    assert isinstance(failure(connect()), NotThere)
    assert isinstance(failure(connect(), "cddis"), NotThere)


@pytest.mark.parametrize(
    ("day", "path", "is_final"),
    [
        (date(2019, 2, 1), "daily/2019/032/19p/BRDM00DLR_R_20190320000_01D_MN.rnx.gz", True),
        (date(2015, 10, 7), "daily/2015/280/15n/brdc2800.15n.Z", True),
        (date(2020, 11, 30), "daily/2020/brdc/brdc3350.20n.gz", True),
        (date(2020, 12, 1), "daily/2020/brdc/brdc3360.20n.Z", True),
        (date(2023, 3, 17), "hourly/2023/076/hour0760.23n.gz", False),
    ],
)
def test_cddis_is_asked_by_the_names_of_the_time(server, connect, day, path, is_final):
    pack = ncompress.compress if path.endswith(".Z") else gzip.compress
    server.put(f"/cddis/data/{path}", pack(navigation_file()))

    assert connect().navigation("cddis", day, now=LATER).is_final is is_final


@pytest.mark.parametrize(
    ("day", "path"),
    [
        (date(2016, 6, 30), "2016/182/BRDC00WRD_U_20161820000_01D_MN.rnx.gz"),
        (date(2012, 1, 26), "2012/026/brdc0260.12n.Z"),
    ],
)
def test_bkg_is_asked_by_the_names_of_the_time(server, connect, day, path):
    pack = ncompress.compress if path.endswith(".Z") else gzip.compress
    server.put(f"/bkg/{path}", pack(navigation_file()))

    assert connect().navigation("bkg", day, now=LATER).is_final


@pytest.mark.parametrize(("age_days", "is_final"), [(0, False), (1, False), (3, True)])
def test_neither_of_bkg_s_growing_files_hides_the_other(server, connect, age_days, is_final):
    paths = [server.put_day(DAY, navigation_file(), product=f"BRDC00WRD_{kind}") for kind in "SR"]

    found = connect().navigation("bkg", DAY, now=TIME + timedelta(days=age_days))

    assert [file.url for file in found.changed] == [server.url + path for path in paths]
    assert found.is_final is is_final


def test_a_fault_at_one_growing_file_does_not_cost_the_other(server, connect):
    stream = server.put_day(DAY, navigation_file(), product="BRDC00WRD_S")
    server.faults[stream.replace("WRD_S", "WRD_R")] = 503

    assert connect().navigation("bkg", DAY, now=TIME).urls == [server.url + stream]


def test_today_at_cddis_is_the_mixed_file_with_the_hourly_one(server, connect):
    hourly = server.put("/cddis/data/hourly/2023/073/hour0730.23n.gz", gzip.compress(navigation_file()))
    assert not connect().navigation("cddis", DAY, now=TIME).is_mixed
    mixed = server.put_day(DAY, navigation_file(), source="cddis")

    assert connect().navigation("cddis", DAY, now=TIME).urls == [server.url + mixed, server.url + hourly]


def test_the_password_goes_once_to_the_login_and_never_to_a_log(server, connect, caplog):
    caplog.set_level(logging.DEBUG)
    archives = connect()
    server.put_day(DAY, navigation_file(), source="cddis")

    assert all(archives.navigation("cddis", DAY, now=LATER) for _ in range(2))

    assert [r.server for r in server.requests if "Authorization" in r.headers] == ["earthdata"]
    assert not any(secret in caplog.text for secret in (PASSWORD, BASIC, LOGIN_CODE, COOKIE))


def test_the_password_is_kept_from_any_other_origin(server, connect):
    assert (
        failure(connect(earthdata_url=server.earthdata_url.replace("http", "https")), "cddis").kind == "login"
    )
    server.faults["/bkg/"] = f"{server.earthdata_url}/oauth/authorize"
    assert failure(connect()).kind == "login"

    assert [r.headers["Authorization"] for r in server.requests if r.server == "earthdata"] == [None, None]
    login = Login("https://login.example", "a", "b")
    assert login.is_at(httpx.URL("https://LOGIN.example:443/oauth"))
    assert not login.is_at(httpx.URL("https://login.example.org/"))
    assert not login.is_at(httpx.URL("https://login.example:8443/"))


@pytest.mark.parametrize(("password", "status"), [("wrong", 200), ("wrong", 401), ("", 200)])
def test_a_failed_login_is_tried_once_and_says_what_to_set(server, connect, password, status):
    server.refusal_status = status

    error = failure(connect(earthdata_password=password), "cddis")

    assert error.kind == "login"
    assert "MILLIFIX_EARTHDATA_PASSWORD" in str(error)
    assert sum(request.server == "earthdata" for request in server.requests) == bool(password)


@pytest.mark.parametrize(
    ("fault", "kind"),
    [
        ("login_page", "login"),
        ("half", "damaged"),
        ("hang_up", "damaged"),
        ("endless", "too_large"),
        ("loop", "refused"),
        (503, "refused"),
        (304, "refused"),
        ("ftp://127.0.0.1/file", "unreachable"),
    ],
)
def test_a_fault_is_reported_for_what_it_is(server, connect, fault, kind):
    server.put_day(DAY, navigation_file())
    server.faults["/bkg/"] = fault

    assert failure(connect(max_file_bytes=1_000_000)).kind == kind
    assert len(server.requests) <= MAX_REDIRECTS + 1


@pytest.mark.parametrize("fault", ["drip", "drip_headers"])
def test_a_dripping_server_is_cut_off(server, connect, fault):
    server.faults["/"] = fault

    assert failure(connect(deadline_s=0.3)).kind == "timeout"


def test_closing_ends_a_download_in_another_thread(server, connect):
    server.faults["/"] = "drip"
    archives, errors = connect(deadline_s=3600), []
    thread = threading.Thread(target=lambda: errors.append(failure(archives)), daemon=True)
    thread.start()
    eventually(lambda: server.requests)

    archives.close()

    thread.join(60)
    assert errors


def test_a_closed_port_is_unreachable(connect):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))

        assert failure(connect(bkg_url=f"http://127.0.0.1:{unused.getsockname()[1]}")).kind == "unreachable"


def test_a_damaged_file_gives_way_to_the_next(server, connect):
    server.faults[server.put_day(DAY, navigation_file())] = "half"
    server.put_day(DAY, navigation_file(), product="BRDM00DLR_S")

    assert "BRDM00DLR_S" in connect().navigation("bkg", DAY, now=LATER).urls[0]


@pytest.mark.parametrize("ends_a_line", [False, True])
def test_a_short_unix_compress_file_is_damaged(server, connect, ends_a_line):
    whole_lines = b"".join(navigation_file().splitlines(keepends=True)[:-3])
    content = ncompress.compress(whole_lines) if ends_a_line else ncompress.compress(navigation_file())[:-99]
    server.put("/cddis/data/daily/2015/brdc/brdc2800.15n.Z", content)

    assert failure(connect(), "cddis", date(2015, 10, 7)).kind == "damaged"


@pytest.mark.parametrize("name", ["brdc2800.15n.Z", "ab422100.18n.Z", "BRDC00WRD_S_20230730000_01D_MN.rnx"])
def test_real_files_without_a_checksum_pass_as_whole(server, connect, name):
    server.put(server.put_day(DAY, b""), shared_file(f"nav/{name}").read_bytes())

    assert connect().navigation("bkg", DAY, now=LATER).changed[0].navigation.records


def test_notices_come_by_number_or_as_the_newest(server, connect):
    server.put("/navcen/nanu/current_nanu.nnu", "NANU 2023008")
    server.put("/navcen/nanu/2023/2023007.nnu", "NANU 2023007")

    assert (connect().notice(), connect().notice(2023, 7)) == (b"NANU 2023008", b"NANU 2023007")
    with pytest.raises(NotThere):
        connect().notice(2023, 9)


def test_code_tables_are_verified(server, connect, galileo):
    server.put("/codes", b"".join(shared_file(f"codes/galileo_e1{x}.csv").read_bytes() for x in "bc"))

    assert connect().codes() == galileo
    server.put("/codes", shared_file("codes/galileo_e1b.csv").read_bytes()[:-500])
    with pytest.raises(ArchiveError, match="cut short"):
        connect().codes()


@pytest.mark.parametrize(("host", "is_followed"), [("archive.test", True), ("other.test", False)])
def test_a_login_that_returns_to_the_archives_http_address_goes_on_over_https(host, is_followed):
    asked = []

    def answer(request):
        asked.append(str(request.url))
        onward = ["https://login.test/oauth", f"http://{host}/proxyauth?code=1"][len(asked) - 1 :]
        if onward:
            return httpx.Response(302, headers={"Location": onward[0]})
        return httpx.Response(200, content=iter([b"orbits"]))

    with closing(Downloader()) as downloader:
        downloader._client = httpx.Client(transport=httpx.MockTransport(answer))
        get = partial(
            downloader.get,
            "https://archive.test/file",
            limit_bytes=10,
            login=Login("https://login.test", "a", "b"),
        )
        if is_followed:
            assert (get().content, asked[-1]) == (b"orbits", "https://archive.test/proxyauth?code=1")
        else:
            with pytest.raises(ArchiveError, match="away from HTTPS"):
                get()
    assert all(each.startswith("https:") for each in asked)
