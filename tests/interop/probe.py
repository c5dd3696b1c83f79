"""Exchanges numbered UDP probes with its twins, inside a network namespace.

Usage: probe.py LOCAL REMOTE RATE. LOCAL and REMOTE may be lists, joined with commas, whose pairs
take turns. It says "ready" once it listens. The first line on its input starts the sending, the
second stops it, and the third makes it print its counts as JSON and exit.
"""

import collections
import contextlib
import functools
import json
import select
import socket
import sys
import time

PORT = 5000
TIME_LIMIT = 150
SO_RCVBUFFORCE = 33


@functools.cache
def open_flow(address):
    flow = socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET, socket.SOCK_DGRAM)
    flow.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 32 << 20)
    flow.bind((address, PORT))
    flow.setblocking(False)
    return flow


def main(local, remote, rate):
    flows, remotes = [open_flow(address) for address in local.split(",")], remote.split(",")
    print("ready", flush=True)
    commands = sys.stdin.buffer.raw
    commands.read(1)

    started, sent, received, sending = time.monotonic(), 0, set(), True
    sent_to = collections.Counter()
    while (elapsed := time.monotonic() - started) < TIME_LIMIT:
        while sending and sent < elapsed * int(rate):
            # A probe for which there is no route counts as lost too.
            turn = sent % len(flows)
            sent_to[remotes[turn]] += 1
            with contextlib.suppress(OSError):
                flows[turn].sendto(sent.to_bytes(8), (remotes[turn], PORT))
            sent += 1
        has_command = select.select([commands], [], [], 0.001)[0] and commands.read(1) is not None
        for flow in select.select(set(flows), [], [], 0)[0]:
            with contextlib.suppress(BlockingIOError):
                while True:
                    received.add(flow.recvfrom(8))
        if has_command and not sending:
            break
        sending = sending and not has_command
    received_from = collections.Counter(address for _, (address, *_) in received)
    print(json.dumps({"sent": sent_to, "received": received_from}))


if __name__ == "__main__":
    main(*sys.argv[1:])
