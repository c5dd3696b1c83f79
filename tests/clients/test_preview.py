"""The preview over each protocol, and on real networks against networkx."""

import json
import os
import re
from pathlib import Path

import grpc
import networkx
import pytest
from lxml import etree

from harness.lab import GS, Lab, refusal
from harness.preview import preview


def over_netconf(session, content):
    reply = session.dispatch(etree.fromstring(f'<preview xmlns="{GS}">{content}</preview>'))
    return etree.fromstring(reply.xml.encode())


def test_netconf_grpc_and_the_command_agree_and_change_nothing(lab, netconf, raw):
    history = raw.get("/management/history")
    reply = over_netconf(netconf, "<interface>eth2</interface><mode>shutdown</mode>")
    path = [it.text for it in reply.iterfind("{*}detour[{*}to='192.0.2.3']/{*}hop/{*}router")]
    assert path == ["192.0.2.2", "192.0.2.5", "192.0.2.3"]
    answers = [preview(raw, interface=["eth2"]), lab.ebb("r2", "preview", "eth2", "--json").stdout]
    assert answers[0]["detour"] == json.loads(answers[1])["detour"]
    assert [hop["router"] for hop in answers[0]["detour"][0]["hop"]] == path
    said = lab.ebb("r2", "preview", "eth2").stdout
    for words in ["Nothing is in the way", "192.0.2.3 follows by itself", "to eth3", "not known"]:
        assert words in said
    assert raw.get("/management/history") == history


def test_a_last_resort_is_named_with_what_it_would_cut_off(lab):
    result = lab.ebb("r2", "preview", "eth1", check=False)
    assert result.returncode == 3
    assert "eth1 is the only path to 192.0.2.1" in result.stdout
    assert re.search("Cut off .*192.0.2.1/32", result.stdout)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<interface>eth7</interface>", "configured are: eth1, eth2, eth3, lo"),
        ("", "one kind of target"),
        ("<interface>eth1</interface><node>true</node>", "one kind of target"),
        ("<node>true</node><mode>gently</mode>", "drain-only"),
        ("<targeted-adjacency>x</targeted-adjacency>", "IPv4 address"),
        ("<labels><interface>eth1</interface><label>x</label></labels>", "takes a number"),
        (
            '<node>true</node><protocol xmlns:l="urn:ebb:yang:ebb-ldp">l:mpls-ldp</protocol>',
            "no protocol of the type ebb-ldp:mpls-ldp",
        ),
    ],
)
def test_a_bad_question_is_told_what_is_wrong(netconf, content, message):
    error = refusal(over_netconf, netconf, content)
    assert error.tag == "invalid-value" and message in error.message


def test_it_needs_the_right_to_read_all_that_it_is_made_from(lab, raw):
    login = {"username": "guest", "password": "guest's own"}
    raw.set({"/system/authentication/user[name=guest]/password": f"$0${login['password']}"})
    with lab.grpc("r2", login) as guest:
        assert preview(guest, node=True)["last-resort"]
        hide = {"name": "hide", "module-name": "ebb-ospf", "action": "deny"}
        raw.set({"/nacm/rule-list[name=first]": {"group": ["guests"], "rule": [hide]}})
        raw.set({"/nacm/groups/group[name=guests]/user-name": ["guest"]})
        assert refusal(preview, guest, node=True)[0] == grpc.StatusCode.PERMISSION_DENIED


@pytest.mark.skipif("EBB_TOPOLOGIES" not in os.environ, reason="needs EBB_TOPOLOGIES")
@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", ["Geant2012", pytest.param("Cogentco", marks=pytest.mark.sweep)])
def test_every_links_verdict_and_new_paths_are_those_of_networkx(tmp_path, name):
    topology = Path(os.environ["EBB_TOPOLOGIES"]) / f"{name}.graphml"
    with Lab(tmp_path, topology) as lab:
        ids = {router["name"]: router["router-id"] for router in lab.manifest["routers"]}
        graph = networkx.MultiGraph()
        for link in lab.manifest["links"]:
            ends = {ids[link[end]["router"]]: link[end]["interface"] for end in "ab"}
            graph.add_edge(*ends, key=frozenset(ends.items()), weight=link["cost"])
        assert networkx.is_isomorphic(graph, networkx.MultiGraph(networkx.read_graphml(topology)))
        verdicts = []
        for router, here in ids.items():
            with lab.grpc(router) as raw:
                for edge in list(graph.edges(here, keys=True)):
                    answer = preview(raw, interface=[dict(edge[2])[here]])
                    verdicts.append(compare(graph, edge, answer))
    print(f"{name}: both ends of {len(verdicts) // 2} links, {sum(verdicts) // 2} a last resort")
    assert len(verdicts) == 2 * graph.number_of_edges() and 0 < sum(verdicts) < len(verdicts)


def first_hops(graph, here):
    """For each router that it reaches: the distance, and the interfaces of all shortest paths."""
    distances = networkx.single_source_dijkstra_path_length(graph, here)
    hops = {to: set() for to in distances if to != here}
    for _, neighbor, key, cost in graph.edges(here, keys=True, data="weight"):
        for to, further in networkx.single_source_dijkstra_path_length(graph, neighbor).items():
            if cost + further == distances[to]:
                hops[to].add(dict(key)[here])
    return {to: (distances[to], interfaces) for to, interfaces in hops.items()}


def compare(graph, edge, answer):
    here, far, key = edge
    without = networkx.restricted_view(graph, [], [edge]).copy()
    before, after = first_hops(graph, here), first_hops(without, here)
    moved = {to for to, (_, interfaces) in before.items() if dict(key)[here] in interfaces}
    assert answer["last-resort"] == (far not in after)
    assert set(answer.get("cut-off-router", [])) == set(before) - set(after)
    routes = {
        it["prefix"].removesuffix("/32"): (it["metric"], set(it["after"]))
        if "after" in it
        else None
        for it in answer.get("route", [])
        if it["prefix"].endswith("/32")
    }
    assert routes == {to: after.get(to) for to in moved}
    detours = {it["to"]: [hop["router"] for hop in it["hop"]] for it in answer.get("detour", [])}
    assert set(detours) == moved & set(after)
    for to, path in detours.items():
        assert (path[0], path[-1]) == (here, to)
        assert networkx.path_weight(without, path, "weight") == after[to][0]
    return answer["last-resort"]
