"""The operator's own certificate for private agents, with the chart applied as a pipeline does."""

import base64
import socket
import ssl

import yaml

from fogmarket.sandbox.processes import LOOPBACK, free_port
from fogmarket.sandbox.programs import start_operator
from tests.support.chart import NAMESPACE, find, render
from tests.support.cluster import eventually

NAME = "fogmarket-coordinator"


def test_the_certificate_outlives_a_sync_and_a_restart(cluster):
    secret = find(render(cluster.tools, {"private": {"enabled": True}}), "Secret", NAME)
    authority, port = None, free_port()

    def is_trusted():
        context = ssl.create_default_context(cadata=base64.b64decode(authority).decode())
        with socket.socket() as plain:
            assert plain.connect_ex((LOOPBACK, port)) == 0
            context.wrap_socket(plain, server_hostname=f"{NAME}.{NAMESPACE}.svc").close()

    for _ in range(2):
        cluster.kubectl("apply", "-f", "-", stdin=yaml.safe_dump(secret))
        flags = f"--private-listen={LOOPBACK}:{port}", f"--tls-secret={NAMESPACE}/{NAME}"
        operator = start_operator(cluster, *flags)
        authority = authority or cluster.get("Secret", NAME, NAMESPACE)["data"]["ca.crt"]
        eventually(is_trusted)
        assert cluster.kubectl("diff", "-f", "-", stdin=yaml.safe_dump(secret)).stdout == ""
        operator.process.stop()
    cluster.delete("Secret", NAME, NAMESPACE)
