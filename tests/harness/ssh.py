"""NETCONF without a client's help: through OpenSSH, and byte by byte."""

import os

import paramiko

from harness.lab import NC
from harness.processes import run

END = "]]>]]>"


def hello(*versions):
    uris = [f"urn:ietf:params:netconf:base:{version}" for version in versions]
    capabilities = "".join(f"<capability>{uri}</capability>" for uri in uris)
    return f'\n<hello xmlns="{NC}"><capabilities>{capabilities}</capabilities></hello>{END}\n'


def rpc(operation):
    return f'<rpc xmlns="{NC}" message-id="1">{operation}</rpc>{END}'


def ssh(lab, directory, text, *options, user=None, **more):
    """Pipes `text` through OpenSSH to r2."""
    askpass = directory / "askpass"
    askpass.write_text(f"#!/bin/sh\necho {lab.login['password']}\n")
    askpass.chmod(0o700)
    host, port = lab.address("r2", "netconf")
    return run(
        *("ssh", "-F", "none", "-p", port, "-l", user or lab.login["username"], *options),
        *("-o", "StrictHostKeyChecking=no", "-o", "UserKnownHostsFile=/dev/null"),
        *("-s", host, "netconf"),
        input=text,
        env={**os.environ, "SSH_ASKPASS": str(askpass), "SSH_ASKPASS_REQUIRE": "force"},
        **more,
    )


def log_in(address, login):
    transport = paramiko.Transport(address)
    transport.connect(**login)
    return transport


class Wire:
    """A channel on which the server's hello has been read."""

    def __init__(self, transport, pty=False):
        self.channel = transport.open_session()
        self.channel.settimeout(30)
        if pty:
            self.channel.get_pty()
        self.channel.invoke_subsystem("netconf")
        self.input = b""
        self.hello = self.receive()

    def send(self, text):
        self.channel.sendall(text.encode())

    def receive(self, end=END):
        while end.encode() not in self.input:
            more = self.channel.recv(1 << 20)
            if not more:
                raise EOFError
            self.input += more
        message, self.input = self.input.split(end.encode(), 1)
        return message.decode()
