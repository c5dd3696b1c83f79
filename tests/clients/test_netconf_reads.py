"""NETCONF's reads: XPath, defaults, the NMDA, the library and monitoring."""

import copy

import pytest
from lxml import etree

from harness.lab import GS, IF, config, refusal, requests

NMDA = "urn:ietf:params:xml:ns:yang:ietf-netconf-nmda"
ORIGIN = "urn:ietf:params:xml:ns:yang:ietf-origin"
TAG = "{urn:ietf:params:xml:ns:netconf:default:1.0}default"
ETH1 = "<interfaces><interface><name>eth1</name></interface></interfaces>"


def nmda(session, operation, datastore, content):
    prefixes = f'xmlns:d="urn:ietf:params:xml:ns:yang:ietf-datastores" xmlns:o="{ORIGIN}"'
    body = f"<datastore>d:{datastore}</datastore>{content}"
    request = etree.fromstring(f'<{operation} xmlns="{NMDA}" {prefixes}>{body}</{operation}>')
    return etree.fromstring(session.dispatch(request).xml.encode()).find(f"{{{NMDA}}}data")


def get_data(session, content="", subtree=ETH1, datastore="operational"):
    subtree = subtree.replace(">", " xmlns=''>", 1)
    subtree = f"<subtree-filter>{subtree}</subtree-filter>"
    return nmda(session, "get-data", datastore, subtree + content)


def tags(element):
    return {etree.QName(below).localname for below in element.iterdescendants()}


@pytest.mark.parametrize(
    "expression",
    [
        "/i:interfaces/i:interface[i:name='eth2']/i:description",
        "//i:interface[starts-with(i:name, 'eth')][last()]/i:name",
        "//i:interface[not(i:description)] | //*[local-name()='router-id']",
        "//*[contains(text(), 'r3')]/following-sibling::*[1]",
        "//*[local-name()='cost'][. * 2 > 19]/../*[position() mod 2 = 1]",
        "/*[count(descendant::*) < 20]",
        "//i:name[substring-after(., 'eth') = string-length('ab')]/ancestor::*[1]",
        "//i:interface[i:name = preceding::i:name]",
    ],
)
def test_xpath_selects_what_libxml2_does(netconf, expression):
    def leaves(nodes):
        found = {leaf for node in nodes for leaf in node.iter() if len(leaf) == 0}
        return sorted((leaf.tag, leaf.text) for leaf in found if leaf.text)

    whole = copy.deepcopy(netconf.get_config("running").data_ele)
    rooted = "." + expression.replace("| /", "| ./")
    expected = [node for node in whole.xpath(rooted, namespaces={"i": IF}) if node is not whole]
    # A reply also has the keys of the entries that lead to a node.
    keys = {"control-plane-protocol": 2, "interface": 1, "area": 1}
    above = [parent for node in expected for parent in node.iterancestors()]
    expected += [
        key for parent in above for key in parent[: keys.get(etree.QName(parent).localname, 0)]
    ]
    reply = netconf.get_config("running", ("xpath", ({"i": IF}, expression)))
    assert leaves(reply.data_ele) == leaves(expected)
    assert bool(expected) == ("preceding" not in expression)


def test_an_xpath_that_is_wrong_is_an_error(netconf):
    for expression in ["/a[", "count(/*)", "/nobody:a"]:
        assert refusal(netconf.get, ("xpath", expression)).tag == "invalid-value"


@pytest.mark.parametrize(
    ("mode", "shown"),
    [
        (None, {"hold-time": None, "restore-delay": None}),
        ("explicit", {"hold-time": None, "restore-delay": None}),
        ("trim", {"restore-delay": None}),
        ("report-all", {"hold-time": None, "restore-delay": None, "release-far-end": None}),
        (
            "report-all-tagged",
            {"hold-time": None, "restore-delay": None, "release-far-end": "true"},
        ),
    ],
)
def test_with_defaults(netconf, mode, shown):
    policy = "<policy><hold-time>3000</hold-time><restore-delay>7</restore-delay></policy>"
    netconf.edit_config(config(requests(policy)), target="running")
    options = {"with_defaults": mode}
    subtree = (
        "subtree",
        requests("<policy><hold-time/><restore-delay/><release-far-end/></policy>"),
    )
    for reply in [
        netconf.get(subtree, **options),
        netconf.get_config("candidate", subtree, **options),
    ]:
        policy = reply.data_ele.find(f".//{{{GS}}}policy")
        assert {etree.QName(leaf).localname: leaf.get(TAG) for leaf in policy} == shown


def test_a_tagged_reply_can_be_written_back_unchanged(netconf):
    before = etree.tostring(netconf.get_config("running").data_ele)
    tagged = netconf.get_config("running", with_defaults="report-all-tagged").data_ele
    text = "".join(etree.tostring(top).decode() for top in tagged)
    netconf.edit_config(config(text), target="running", default_operation="replace")
    assert etree.tostring(netconf.get_config("running").data_ele) == before


def test_edit_data_and_the_datastores(netconf):
    content = "<config><system xmlns=''><contact>a</contact></system></config>"
    nmda(netconf, "edit-data", "candidate", content)
    names = ["candidate", "running", "intended", "operational"]

    def holders():
        return [name for name in names if "contact" in tags(nmda(netconf, "get-data", name, ""))]

    assert holders() == ["candidate"]
    nmda(netconf, "edit-data", "running", content)
    assert holders() == names
    for name in ["intended", "operational", "startup"]:
        assert refusal(nmda, netconf, "edit-data", name, content).tag == "invalid-value"


def test_get_data_narrows_by_kind_depth_and_origin(netconf):
    def found(content, **options):
        return tags(get_data(netconf, content, **options)) - {"interfaces", "interface", "name"}

    assert {"type", "enabled", "oper-status"} <= found("")
    assert "oper-status" not in found("<config-filter>true</config-filter>")
    assert {"type", "oper-status"} & found("<config-filter>false</config-filter>") == {
        "oper-status"
    }
    assert found("<max-depth>1</max-depth>") == set()
    assert {"statistics", "in-octets"} & found("<max-depth>2</max-depth>") == {"statistics"}
    only = "<config-filter>true</config-filter><{0}>o:{1}</{0}>"
    assert found(only.format("origin-filter", "intended")) == {"type", "description"}
    assert found(only.format("origin-filter", "default")) == {"enabled"}
    assert "type" not in found(only.format("negated-origin-filter", "intended"))
    assert refusal(found, "<with-origin/>", datastore="running").tag == "invalid-value"


def test_origins(netconf):
    data = get_data(netconf, "<with-origin/>")
    origins = {etree.QName(node).localname: node.get(f"{{{ORIGIN}}}origin") for node in data.iter()}
    assert {name: origin for name, origin in origins.items() if origin} == {
        "interfaces": "or:intended",
        "enabled": "or:default",
        "ipv4": "or:system",
    }


def test_hello_library_and_schema_list_agree_and_every_module_can_be_had(netconf):
    data = netconf.get().data_ele
    listed = {(s[0].text, s[1].text) for s in data.iterfind(".//{*}schemas/{*}schema")}
    for modules in ["{*}modules-state/*", "{*}yang-library/{*}module-set/*"]:
        assert {(m[0].text, m[1].text) for m in data.iterfind(modules) if len(m)} == listed
    capabilities = list(netconf.server_capabilities)
    assert {c.text for c in data.iterfind(".//{*}capability")} == set(capabilities)
    assert any(c.endswith("content-id=" + data.findtext(".//{*}content-id")) for c in capabilities)
    for name, revision in listed:
        assert any(f"module={name}&revision={revision}" in uri for uri in capabilities)
        text = netconf.get_schema(name, revision, "yang").data
        assert f"module {name} " in text and revision in text
        imports = [line.split()[1] for line in text.splitlines() if line.startswith("  import ")]
        assert set(imports) <= {name for name, _ in listed}
    for arguments in [("nothing",), ("ebb-ospf", "1999-01-01"), ("ebb-ospf", None, "yin")]:
        assert refusal(netconf.get_schema, *arguments).tag == "invalid-value"


def test_monitoring_shows_the_session_its_counters_and_its_lock(netconf):
    refusal(netconf.unlock, "running")
    with netconf.locked("running"):
        data = netconf.get(("xpath", "/netconf-state")).data_ele
    assert data.findtext(".//{*}locked-by-session") == netconf.session_id
    (own,) = [s for s in data.iterfind(".//{*}session") if s[0].text == netconf.session_id]
    leaves = ["username", "source-host", "in-rpcs", "out-rpc-errors"]
    assert [own.findtext(f"{{*}}{name}") for name in leaves] == ["admin", "127.0.0.1", "3", "1"]
