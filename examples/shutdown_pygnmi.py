#!/usr/bin/env python3
"""Shuts a link over gNMI, or brings it back, and follows the request by a subscription.

The password comes from EBB_PASSWORD. The tests run this file.
"""

import argparse
import os
import sys

from pygnmi.client import gNMIclient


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
            goal = "shut-down"
            client.set(update=[(request, {"interface": [given.interface]})])
        else:
            goal = "ended"
            client.set(delete=[request])
        # The first message has the phase as it is now, so a late subscription misses no end.
        phases = [{"path": f"{request}/state/phase", "mode": "on_change"}]
        for message in client.subscribe2({"subscription": phases, "mode": "stream"}):
            updates = message.get("update", {}).get("update")
            phase = updates[-1]["val"] if updates else "ended"
            print(phase, flush=True)
            if phase in (goal, "blocked", "cancelled", "ended"):
                return int(phase != goal)
    return 1


if __name__ == "__main__":
    sys.exit(main())
