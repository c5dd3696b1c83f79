"""NETCONF's edits, locks and commits, as ncclient uses them."""

import time

import pytest
from lxml import etree
from ncclient.transport.errors import AuthenticationError

from harness.lab import GS, IF, NC, config, refusal, requests
from harness.processes import wait_for

HOLD_TIME = requests("<policy><hold-time>500</hold-time></policy>")


def hold_time(session, source):
    return session.get_config(source).data_ele.findtext(f".//{{{GS}}}hold-time")


def test_a_wrong_password_is_refused(lab):
    with pytest.raises(AuthenticationError):
        lab.netconf("r2", password="wrong")


def test_the_candidate_takes_effect_only_when_committed(netconf):
    netconf.edit_config(config(HOLD_TIME), target="candidate")
    assert (hold_time(netconf, "candidate"), hold_time(netconf, "running")) == ("500", None)
    netconf.discard_changes()
    assert hold_time(netconf, "candidate") is None
    netconf.edit_config(config(HOLD_TIME), target="candidate")
    netconf.validate("candidate")
    netconf.commit()
    assert hold_time(netconf, "running") == "500"


def test_an_invalid_candidate_is_not_committed(netconf):
    request = requests("<request><name>x</name><interface>eth7</interface></request>")
    netconf.edit_config(config(HOLD_TIME + request), target="candidate")
    error = refusal(netconf.commit)
    assert (error.tag, error.app_tag) == ("data-missing", "instance-required")
    assert hold_time(netconf, "running") is None
    netconf.discard_changes()


@pytest.mark.parametrize(
    ("content", "tag", "place"),
    [
        ("<policy><hold-time>soon</hold-time></policy>", "invalid-value", "hold-time"),
        ("<policy><hold-tim>500</hold-tim></policy>", "unknown-element", "policy"),
        ("<request><node>true</node></request>", "missing-element", "request"),
        ('<request nc:operation="delete"><name>x</name></request>', "data-missing", "name='x']"),
        ('<policy nc:operation="erase"/>', "bad-attribute", "policy"),
        ("<request><name>x</name><node>false</node></request>", "operation-failed", "node"),
    ],
)
def test_an_invalid_edit_gets_its_tag_and_path_and_changes_nothing(netconf, content, tag, place):
    before = netconf.get_config("running").data_ele
    valid = "<interfaces><interface><name>eth1</name><description/></interface></interfaces>"
    error = refusal(netconf.edit_config, config(valid + requests(content)), target="running")
    assert error.tag == tag
    assert error.path.endswith(f"ebb-graceful-shutdown:{place}")
    assert etree.tostring(netconf.get_config("running").data_ele) == etree.tostring(before)


def test_edits_as_people_write_them(netconf):
    """No namespace on <config>, an identity's prefix on an ancestor, an empty leaf deleted."""
    netconf.edit_config(
        f"""<config xmlns:t="urn:ietf:params:xml:ns:yang:iana-if-type">
              <interfaces xmlns="{IF}"><interface><name>new</name><type>t:other</type></interface>
              </interfaces>{HOLD_TIME}</config>""",
        target="running",
    )
    assert "iana-if-type:other" in netconf.get_config("running").data_xml
    netconf.edit_config(
        config(
            f'<interfaces xmlns="{IF}"><interface nc:operation="delete"><name>new</name>'
            "</interface></interfaces>"
            + requests('<policy><hold-time nc:operation="delete"/></policy>')
        ),
        target="running",
        default_operation="none",
    )
    assert hold_time(netconf, "running") is None


@pytest.mark.parametrize(
    ("content", "selected"),
    [
        ("<interface><name/></interface>", ["eth1", "eth2", "eth3", "lo"]),
        ("<interface><name>eth2</name><oper-status/></interface>", ["eth2", "up"]),
        ("<interface><if-index>3</if-index><oper-status/></interface>", ["eth3", "up", "3"]),
        ("<interface><name>lo</name><oper-status/></interface>" * 2, ["lo", "up"]),
        ("<interface><name>eth7</name></interface>", []),
        ("<no-such-node/>", []),
    ],
)
@pytest.mark.parametrize("namespace", [f' xmlns="{IF}"', ""])
def test_subtree_filters(netconf, namespace, content, selected):
    reply = netconf.get(f"<filter><interfaces{namespace}>{content}</interfaces></filter>")
    assert list(reply.data_ele.itertext()) == selected


def test_a_lock_keeps_others_out_until_its_session_ends(lab, netconf):
    holder = lab.netconf("r2")
    holder.lock("running")
    error = refusal(netconf.lock, "running")
    assert error.tag == "lock-denied"
    assert f">{holder.session_id}<" in error.info
    assert refusal(netconf.edit_config, config(HOLD_TIME), target="running").tag == "in-use"
    assert refusal(netconf.unlock, "running").tag == "operation-failed"
    netconf.kill_session(holder.session_id)
    with netconf.locked("running"):
        netconf.edit_config(config(HOLD_TIME), target="running")


def test_a_dropped_connection_frees_its_lock(lab, netconf):
    holder = lab.netconf("r2")
    holder.lock("candidate")
    holder.edit_config(config(HOLD_TIME), target="candidate")
    holder._session.close()
    wait_for(lambda: hold_time(netconf, "candidate") is None, "the changes to go")
    netconf.lock("candidate")


def contact(session, source="running"):
    return session.get_config(source).data_ele.findtext(".//{*}contact")


def set_contact(session, text, target="candidate", operation="merge", **options):
    content = f'<system><contact nc:operation="{operation}">{text}</contact></system>'
    return session.edit_config(config(content), target=target, **options)


def call(session, operation, content=""):
    return session.dispatch(etree.fromstring(f'<{operation} xmlns="{NC}">{content}</{operation}>'))


def test_each_edit_operation_on_what_is_there_and_what_is_not(netconf):
    for operation, text, tag, result in [
        ("delete", "", "data-missing", None),
        ("remove", "", None, None),
        ("create", "a", None, "a"),
        ("create", "b", "data-exists", "a"),
        ("merge", "c", None, "c"),
        ("replace", "d", None, "d"),
        ("delete", "", None, None),
        ("replace", "e", None, "e"),
        ("remove", "", None, None),
    ]:
        if tag:
            assert refusal(set_contact, netconf, text, "running", operation).tag == tag
        else:
            set_contact(netconf, text, "running", operation)
        assert contact(netconf) == result


def test_default_operations(netconf):
    location = config("<system><location>here</location></system>")
    set_contact(netconf, "a")
    netconf.edit_config(location, default_operation="none")
    assert "here" not in netconf.get_config("candidate").data_xml
    absent = config("<interfaces><interface><name>no</name></interface></interfaces>")
    assert refusal(netconf.edit_config, absent, default_operation="none").tag == "data-missing"
    netconf.edit_config(location, default_operation="replace")
    assert list(netconf.get_config("candidate").data_ele.itertext()) == ["here"]


def test_test_options_and_error_options(netconf):
    dangling = config(requests("<request><name>x</name><interface>eth7</interface></request>"))
    set_contact(netconf, "a", "running", test_option="test-only")
    assert contact(netconf) is None
    for option in ["test-only", "test-then-set"]:
        assert refusal(netconf.edit_config, dangling, test_option=option).tag == "data-missing"
    netconf.validate("candidate")
    netconf.edit_config(dangling, test_option="set", error_option="rollback-on-error")
    assert refusal(netconf.validate, "candidate").app_tag == "instance-required"
    assert refusal(netconf.validate, etree.fromstring(dangling)).app_tag == "instance-required"
    error = refusal(set_contact, netconf, "a", error_option="continue-on-error")
    assert error.tag == "operation-not-supported"


def test_the_errors_of_rfc_7950_section_15(netconf):
    def edit(content):
        return refusal(netconf.edit_config, config(content), target="running")

    error = edit(requests("<request><name>x</name></request>"))
    assert (error.tag, error.app_tag) == ("data-missing", "missing-choice")
    assert ">target</missing-choice>" in error.info
    error = edit(requests("<request><name>x</name><node>false</node></request>"))
    assert (error.tag, error.app_tag) == ("operation-failed", "must-violation")
    many = "".join(f"<community>hush{n}</community>" for n in range(65))
    error = edit(f"<management><snmp><agent>{many}</agent></snmp></management>")
    assert (error.tag, error.app_tag) == ("operation-failed", "too-many-elements")
    assert b"hush" not in etree.tostring(error.xml)


def test_entries_that_the_user_orders_go_where_they_are_put(netconf):
    def put(name, place=""):
        entry = f'<rule-list xmlns:y="urn:ietf:params:xml:ns:yang:1" {place}><name>{name}</name>'
        netconf.edit_config(config(f"<nacm>{entry}</rule-list></nacm>"), target="running")

    put("z")
    put("a")
    put("m", 'y:insert="first"')
    put("b", 'y:insert="after" y:key="[name=\'z\']"')
    data = netconf.get_config("running", ("subtree", "<nacm><rule-list><name/></rule-list></nacm>"))
    assert list(data.data_ele.itertext()) == ["m", "z", "b", "a"]
    error = refusal(put, "c", 'y:insert="before" y:key="[name=\'none\']"')
    assert (error.tag, error.app_tag) == ("bad-attribute", "missing-instance")


def test_copy_config_and_delete_config(netconf):
    set_contact(netconf, "a")
    netconf.copy_config("candidate", "running")
    assert contact(netconf) == "a"
    assert refusal(netconf.copy_config, "running", "running").tag == "invalid-value"
    assert refusal(netconf.delete_config, "running").tag == "invalid-value"
    call(netconf, "copy-config", "<target><candidate/></target><source><config/></source>")
    assert len(netconf.get_config("candidate").data_ele) == 0


def test_ansibles_sequence_sees_no_change_the_second_time(netconf):
    users = "".join(f"<user><name>{n}</name><password>$0$x{n}</password></user>" for n in "ba")
    content = config(f"<system><authentication>{users}</authentication></system>")
    changed = []
    for _ in range(2):
        with netconf.locked("candidate"):
            before = etree.tostring(netconf.get_config("candidate").data_ele)
            netconf.edit_config(content, error_option="stop-on-error")
            changed.append(etree.tostring(netconf.get_config("candidate").data_ele) != before)
            netconf.commit()
    assert changed == [True, False]


def test_a_confirmed_commit_runs_out_unless_it_is_confirmed(netconf):
    set_contact(netconf, "a")
    netconf.commit(confirmed=True, timeout="3")
    assert contact(netconf) == "a"
    wait_for(lambda: contact(netconf) is None, "the rollback")
    set_contact(netconf, "b")
    netconf.commit(confirmed=True, timeout="2")
    netconf.commit()
    time.sleep(2.5)
    assert contact(netconf) == "b"


def test_a_confirmed_commit_is_its_sessions_and_ends_with_it(lab, raw, netconf):
    owner = lab.netconf("r2")
    for text in "ab":
        set_contact(owner, text)
        owner.commit(confirmed=True)
    assert refusal(netconf.commit).tag == refusal(netconf.cancel_commit).tag == "in-use"
    assert f">{owner.session_id}<" in refusal(netconf.lock, "running").info
    assert "waiting to be confirmed" in refusal(raw.set, {"/system/location": "x"})[1]
    netconf.kill_session(owner.session_id)
    assert contact(netconf) is None


@pytest.mark.parametrize(("settle", "result"), [("commit", "a"), ("cancel-commit", None)])
def test_a_persistent_commit_outlives_its_session(lab, netconf, settle, result):
    with lab.netconf("r2") as first:
        set_contact(first, "a")
        first.commit(confirmed=True, persist="token")
    assert contact(netconf) == "a"
    assert refusal(call, netconf, settle).tag == "in-use"
    assert refusal(call, netconf, settle, "<persist-id>other</persist-id>").tag == "invalid-value"
    call(netconf, settle, "<persist-id>token</persist-id>")
    assert contact(netconf) == result
    assert refusal(netconf.cancel_commit).tag == "operation-failed"


@pytest.mark.parametrize(
    "content", ["<confirm/>", "<confirm-timeout>5</confirm-timeout>", "<confirmed>no</confirmed>"]
)
def test_a_commit_that_may_be_meant_as_a_trial_is_not_made_final(netconf, content):
    set_contact(netconf, "a")
    refusal(call, netconf, "commit", content)
    assert contact(netconf) is None
