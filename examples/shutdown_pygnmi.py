#!/usr/bin/env python3
"""Shuts a link over gNMI, or brings it back, and follows the request by a subscription.

The password comes from EBB_PASSWORD. The tests run this file.
"""

import argparse
import os
import sys
import threading

from pygnmi.client import gNMIclient


def follow(client: gNMIclient, request: str) -> str:
    """Prints each phase, and returns the last."""
    # The first message has the phase as it is now, so a late subscription misses no end.
    phases = [{"path": f"{request}/state/phase", "mode": "on_change"}]
    messages = client.subscribe2({"subscription": phases, "mode": "stream"})
    # pygnmi's reader raises an exception in its own thread once the channel closes.
    threading.excepthook = lambda _: None
    while True:
        updates = messages.get_update(timeout=300).get("update", {}).get("update")
        phase: str = updates[-1]["val"] if updates else "ended"
        print(phase, flush=True)
        if phase in ("shut-down", "blocked", "cancelled", "ended"):
            return phase


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["shutdown", "restore"])
    parser.add_argument("interface")
    parser.add_argument("--host", required=True)
    parser.add_argument("--port", type=int, default=9339)
    parser.add_argument("--ca", required=True, help="the agent's ca.pem")
    parser.add_argument("--username", default="admin")
    given = parser.parse_args()

    request = f"/ebb-graceful-shutdown:graceful-shutdown/request[name={given.interface}]"
    with gNMIclient(
        target=(given.host, given.port),
        path_cert=given.ca,
        override="localhost",
        username=given.username,
        password=os.environ["EBB_PASSWORD"],
    ) as client:
        if given.action == "shutdown":
            client.set(update=[(request, {"interface": [given.interface], "mode": "shutdown"})])
            return int(follow(client, request) != "shut-down")
        client.set(delete=[request])
        follow(client, request)
        port = f"/ietf-interfaces:interfaces/interface[name={given.interface}]/admin-status"
        if client.get(path=[port])["notification"][0]["update"][0]["val"] != "up":
            sys.exit(f"{given.interface} is still shut; another request may hold it")
    return 0


if __name__ == "__main__":
    sys.exit(main())
