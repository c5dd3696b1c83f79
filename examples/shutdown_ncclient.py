#!/usr/bin/env python3
"""Shuts a link over NETCONF, or brings it back, and follows the request by its notifications.

The password comes from EBB_PASSWORD. The tests run this file.
"""

import argparse
import os
import sys
from xml.sax.saxutils import escape

from ncclient import manager

NETCONF = "urn:ietf:params:xml:ns:netconf:base:1.0"
SHUTDOWN = "urn:ebb:yang:ebb-graceful-shutdown"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["shutdown", "restore"])
    parser.add_argument("interface")
    parser.add_argument("--host", required=True)
    parser.add_argument("--port", type=int, default=830)
    parser.add_argument("--host-key", required=True, help="the agent's ed25519 key, in base64")
    parser.add_argument("--username", default="admin")
    given = parser.parse_args()

    name = escape(given.interface)
    if given.action == "shutdown":
        goal, operation, target = "shut-down", "create", f"<interface>{name}</interface>"
    else:
        goal, operation, target = "ended", "delete", ""
    with manager.connect(
        host=given.host,
        port=given.port,
        hostkey_b64=given.host_key,
        username=given.username,
        password=os.environ["EBB_PASSWORD"],
        allow_agent=False,
        look_for_keys=False,
    ) as session:
        # The subscription comes first, so that no phase is missed.
        phases = f'<phase-change xmlns="{SHUTDOWN}"><request>{name}</request></phase-change>'
        session.create_subscription(("subtree", phases))
        session.edit_config(
            f"""<config xmlns="{NETCONF}" xmlns:nc="{NETCONF}">
                  <graceful-shutdown xmlns="{SHUTDOWN}">
                    <request nc:operation="{operation}"><name>{name}</name>{target}</request>
                  </graceful-shutdown>
                </config>""",
            target="running",
        )
        while notification := session.take_notification(timeout=300):
            event = notification.notification_ele
            phase = event.findtext(f".//{{{SHUTDOWN}}}phase")
            print(phase, *(why.text for why in event.iter(f"{{{SHUTDOWN}}}message")), flush=True)
            if phase in (goal, "blocked", "cancelled"):
                return int(phase != goal)
    return 1


if __name__ == "__main__":
    sys.exit(main())
