"""The web page in Chromium, and the metrics in Prometheus's own parser."""

import base64
import json
import os
import socket
import ssl
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from harness.browser import Browser
from harness.lab import REQUESTS, Lab
from harness.processes import wait_for

MARKUP = '<img src=x onerror="document.title=1"><b>'


@pytest.fixture(scope="module")
def browser():
    with Browser() as browser:
        yield browser


def fetch(url, authorization=None, body=None, ca=None):
    headers = {"Content-Type": "application/json"}
    headers |= {"Authorization": authorization} if authorization else {}
    request = urllib.request.Request(url, body and json.dumps(body).encode(), headers)
    https = urllib.request.HTTPSHandler(context=ca and ssl.create_default_context(cafile=ca))
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({}), https).open(
            request
        ) as it:
            return it.status, it.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


@pytest.fixture
def router_page(lab, raw):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    raw.set({"/management/web": {"enabled": True, "port": port}})
    wait_for(lambda: socket.socket().connect_ex(("127.0.0.1", port)) == 0, "the page")
    return f"127.0.0.1:{port}"


def test_a_link_is_previewed_shut_and_restored_by_clicking(lab, raw, browser):
    assert f"The map is at {lab.manifest['web']}" in lab.output()
    before = lab.probes()
    browser.get(lab.manifest["web"])
    browser.click_link("r2 eth2 to r3 eth1")
    browser.press("Preview")
    browser.await_text("#preview", "r2 → r5 → r3")
    drawn = {link.get_attribute("aria-label") for link in browser.all(".link.main")}
    assert drawn == {"r2 eth3 to r5 eth1", "r5 eth2 to r3 eth3"}

    browser.all("#actions input")[0].send_keys("new optic")
    # A slow page refreshes seldom, and could miss a short drain.
    raw.set({f"{REQUESTS}/policy/hold-time": 60_000})
    browser.press("Shut down")
    wait_for(lambda: len(browser.all(".wire.drained")) == 2, "the drain on the map")
    raw.set(delete=[f"{REQUESTS}/policy/hold-time"])
    browser.await_text("#timeline", "shut down")
    wait_for(lambda: len(browser.all(".wire.down")) == 2, "the shut link on the map")
    browser.press("Restore")
    browser.await_text("#requests", "None.")
    assert len(browser.all(".wire.loaded")) >= 8 and browser.errors() == []

    report = lab.ebb("r2", "report").stdout
    assert '"admin" on the web page' in report and "new optic" in report
    after = lab.probes()
    assert after["sent"] - before["sent"] == after["delivered"] - before["delivered"]


def test_markup_in_a_name_or_description_stays_text(tmp_path, browser):
    label = MARKUP.replace("<", "&lt;")
    (topology := tmp_path / "odd.graphml").write_text(f"""<graphml>
        <key id="l" for="node" attr.name="label"/><graph>
        <node id="a"><data key="l">{label}</data></node><node id="b"/>
        <edge source="a" target="b"/></graph></graphml>""")
    with Lab(tmp_path, topology) as lab:
        lab.ebb(MARKUP, "drain", "eth1", "--name", MARKUP, "--description", MARKUP, check=False)
        browser.get(lab.manifest["web"])
        browser.await_text("#timeline", "blocked")
        browser.click_link(f"{MARKUP} eth1 to b eth1")
        browser.await_text("#selection", MARKUP)
        assert browser.text("#requests").count(MARKUP) == 3
        assert (browser.title, browser.all("img[src=x], #requests b, #map b")) == ("ebb", [])
        browser.get("about:blank")
        browser.errors()


def test_a_labs_data_needs_its_token(lab):
    address, token = lab.manifest["web"].split("#")
    request = {"name": "x", "interface": ["eth7"]}
    for wrong in [None, "Bearer ", f"Bearer {token}x"]:
        for path, body in [
            ("api/view", None),
            ("metrics", None),
            ("api/routers/1/requests", request),
        ]:
            assert fetch(address + path, wrong, body)[0] == 401
    status, message = fetch(f"{address}api/routers/1/requests", f"Bearer {token}", request)
    assert status == 400 and "eth1, eth2, eth3, lo" in message
    assert 'ebb_interface_up{router="r5"' in fetch(f"{address}metrics", f"Bearer {token}")[1]


def test_a_routers_page_is_behind_the_login_and_cannot_write(lab, raw, router_page, browser):
    name = 'a "b"\\\n'
    raw.set({REQUESTS: {"request": [{"name": name, "interface": ["eth1"]}]}})

    def get(path, password=lab.login["password"], body=None):
        login = password and "Basic " + base64.b64encode(f"admin:{password}".encode()).decode()
        return fetch(f"https://{router_page}/{path}", login, body, lab.manifest["ca"])

    assert [get(path, None)[0] for path in ["", "main.js", "api/view", "metrics"]] == [401] * 4
    assert get("metrics", "wrong")[0] == 401
    assert get("api/routers/0/requests", body={"name": "x", "node": True})[0] == 404

    families = {it.name: it for it in text_string_to_metric_families(get("metrics")[1])}
    (blocker,) = families["ebb_request_blocker"].samples
    assert blocker.labels == {"request": name, "reason": "last-resort"}
    costs = {it.labels["interface"]: it.value for it in families["ebb_link_cost"].samples}
    assert costs == {"eth1": 65535, "eth2": 10, "eth3": 10}
    assert families["ebb_interface_receive_bytes"].type == "counter"

    browser.get(f"https://admin:{lab.login['password']}@{router_page}/")
    browser.await_text("#summary", "As r2 sees it: 5 routers, 5 links")
    browser.click_link("r2 eth2 to 192.0.2.3")
    browser.press("Preview")
    browser.await_text("#preview", "r2 → 192.0.2.5 → 192.0.2.3")
    assert [it.text for it in browser.all("button:not(.plain)")] == ["Preview"]
    browser.get("about:blank")
    browser.errors()


@pytest.mark.skipif("EBB_TOPOLOGIES" not in os.environ, reason="needs EBB_TOPOLOGIES")
def test_geant_is_drawn_as_a_map_of_europe(tmp_path, browser):
    """It leaves the README's picture in EBB_SCREENSHOT, if that names a file."""
    with Lab(tmp_path, Path(os.environ["EBB_TOPOLOGIES"]) / "Geant2012.graphml") as lab:
        lab.ebb("ES", "shutdown", lab.interface("ES", "CH"), "--description", "Replace the optic")
        browser.get(lab.manifest["web"])
        browser.await_text("#timeline", "shut down")
        at = {it.get_attribute("aria-label"): it.rect for it in browser.all(".router")}
        assert at["PT"]["x"] < at["DE"]["x"] < at["RU"]["x"]
        assert at["FI"]["y"] < at["DE"]["y"] < at["IL"]["y"]
        browser.click_link(f"DE {lab.interface('DE', 'AT')} to AT {lab.interface('AT', 'DE')}")
        browser.press("Preview")
        browser.await_text("#preview", "Loop-free in steps")
        browser.save_screenshot(os.environ.get("EBB_SCREENSHOT", tmp_path / "page.png"))
        assert browser.errors() == []
        browser.get("about:blank")
