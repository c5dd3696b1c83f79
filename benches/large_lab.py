"""The 754 routers of Kdl, in one lab."""

import json
import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import networkx

from figures import Figure, duration, mebibytes
from harness.lab import Lab
from harness.processes import cpu_time, memory

PREVIEWS = 5


def busiest_links(lab: Lab) -> list[dict[str, str]]:
    """One end of each link that has an alternative, by the number of shortest paths over it."""
    graph = networkx.Graph()
    for link in lab.manifest["links"]:
        graph.add_edge(link["a"]["router"], link["b"]["router"], end=link["a"])
    use = networkx.edge_betweenness_centrality(graph)
    bridges = {frozenset(edge) for edge in networkx.bridges(graph)}
    edges = sorted(use, key=use.__getitem__, reverse=True)
    return [graph.edges[edge]["end"] for edge in edges if frozenset(edge) not in bridges]


def measure() -> Iterator[Figure]:
    topology = Path(os.environ["EBB_TOPOLOGIES"]) / "Kdl.graphml"
    start = time.monotonic()
    with (
        tempfile.TemporaryDirectory() as directory,
        Lab(Path(directory), topology, patience=900) as lab,
    ):
        yield Figure("Kdl: converge", duration(time.monotonic() - start))
        pid, ends, costs = lab.process.pid, busiest_links(lab)[:PREVIEWS], []
        for end in ends:
            before = cpu_time(pid)
            json.loads(lab.ebb(end["router"], "preview", end["interface"], "--json").stdout)
            costs.append(cpu_time(pid) - before)
        yield Figure(
            *("Kdl: CPU time of a preview", duration(max(costs))),
            aim="at most 1 s",
            is_met=max(costs) <= 1,
        )
        before_drain, start = lab.probes(), time.monotonic()
        lab.ebb(ends[0]["router"], "drain", ends[0]["interface"], timeout=900)
        taken = time.monotonic() - start
        counts = {name: count - before_drain[name] for name, count in lab.probes().items()}
        yield Figure(
            *("Kdl: drain the busiest link", duration(taken)),
            result="{lost:,} lost and {looped:,} looped of {sent:,} probes".format(**counts),
        )
        peak = memory(pid, "VmHWM")
    yield Figure("Kdl: peak memory", mebibytes(peak), aim="at most 4 GiB", is_met=peak <= 4 << 30)
