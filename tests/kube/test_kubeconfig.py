"""The real kubectl and our client read the same files and variables, and must do the same.

The servers here are no API servers. They only note who calls them, and how.
"""

import asyncio
import ipaddress
import json
import os
import ssl
import subprocess
import threading
from contextlib import suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from cryptography import x509
from yarl import URL

from fogmarket.kube.access import ClusterAccess
from fogmarket.kube.certificates import certificate_pem, key_pem, new_key
from fogmarket.kube.client import Client
from fogmarket.kube.errors import ClusterError
from fogmarket.kube.proxies import proxy_for
from tests.support.planning import fogmarket


class Witnesses:
    """An intermediate authority vouches for `dev` and `prod`. `proxy` relays nothing."""

    def __init__(self, folder):
        root, middle, key = new_key(), new_key(), new_key()
        issue = partial(certificate_pem, days=1)
        hosts = [x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
        (folder / "ca.crt").write_bytes(issue("middle", middle, root, issuer="root"))
        own = issue("server", key, middle, issuer="middle", hosts=hosts) + key_pem(key)
        (folder / "server.pem").write_bytes(own)
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(folder / "server.pem")
        self.calls, self.servers = [], {}
        for name in ("dev", "prod", "proxy"):
            server = self.servers[name] = ThreadingHTTPServer(("127.0.0.1", 0), self._handler(name))
            if name != "proxy":
                server.socket = tls.wrap_socket(server.socket, server_side=True)
            threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()

    def _handler(self, name):
        calls = self.calls

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                told = ((key.lower(), value) for key, value in self.headers.items())
                who = [each for each in told if each[0].startswith(("authoriz", "impersonate"))]
                calls.append((name, sorted(who)))
                self.send_error(403)

            do_CONNECT = do_GET

            def log_message(self, *arguments):
                pass

        return Handler

    def url(self, name):
        return f"http{'s' * (name != 'proxy')}://127.0.0.1:{self.servers[name].server_port}"


@pytest.fixture
def witnesses(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    started = Witnesses(tmp_path)
    yield started
    for server in started.servers.values():
        server.shutdown()
        server.server_close()


@pytest.fixture
def write(tmp_path, witnesses):
    def kubeconfig(server, name=None, current=None, user=(), cluster=()):
        name = name or server
        where = {"server": witnesses.url(server), "certificate-authority": "../ca.crt"}
        config = {
            "current-context": name if current is None else current,
            "clusters": [{"name": name, "cluster": where | dict(cluster)}],
            "users": [{"name": name, "user": dict(user) or {"token": f"{server}-token"}}],
            "contexts": [{"name": name, "context": {"cluster": name, "user": name}}],
        }
        (tmp_path / server).mkdir(exist_ok=True)
        (path := tmp_path / server / "config").write_text(json.dumps(config))
        return str(path)

    return kubeconfig


@pytest.fixture
def reached(cluster_tools, witnesses, monkeypatch, tmp_path):
    async def ask(context):
        async with Client(ClusterAccess(context=context)) as client:
            await client.request("GET", "/version")

    def by_both(*files, context=None, **variables):
        for name, value in {"KUBECONFIG": ":".join(files), "HOME": tmp_path, **variables}.items():
            monkeypatch.setenv(name, str(value))
        flags = ["--request-timeout=5s", *([f"--context={context}"] if context else [])]
        witnesses.calls.clear()
        command = [cluster_tools / "kubectl", "get", "--raw=/version", *flags]
        subprocess.run(command, capture_output=True)
        theirs = witnesses.calls[:1]
        witnesses.calls.clear()
        with suppress(ClusterError):
            asyncio.run(ask(context))
        assert witnesses.calls[:1] == theirs
        return theirs[0]

    return by_both


def test_the_first_file_to_say_something_has_the_last_word(write, reached):
    dev = ("dev", [("authorization", "Bearer dev-token")])
    assert reached(write("dev"), write("prod")) == dev
    assert reached(write("dev"), write("prod", current="")) == dev
    assert reached(write("dev", "default"), write("prod", "default")) == dev
    assert reached("/absent", write("prod", current=""), "", write("dev")) == dev
    assert reached(write("dev"), write("prod"), context="prod")[0] == "prod"


def test_impersonation_is_sent(write, reached):
    user = {"token": "t", "as": "viewer", "as-uid": "7", "as-groups": ["a", "b"]}
    _, headers = reached(write("dev", user=user | {"as-user-extra": {"acme.io/why": ["x"]}}))
    assert ("impersonate-user", "viewer") in headers
    assert len(headers) == 6


def test_a_plugin_and_a_token_file_are_found_beside_their_kubeconfig(write, reached, tmp_path):
    version = "client.authentication.k8s.io/v1"
    plugin = {"apiVersion": version, "command": "./login", "interactiveMode": "Never"}
    file = write("dev", user={"exec": plugin})
    answer = {"apiVersion": version, "kind": "ExecCredential", "status": {"token": "fresh"}}
    (tmp_path / "dev/login").write_text(f"#!/bin/sh\necho '{json.dumps(answer)}'")
    (tmp_path / "dev/login").chmod(0o755)
    assert reached(write("prod", current=""), file) == ("dev", [("authorization", "Bearer fresh")])
    (tmp_path / "dev/token").write_text("kept")
    assert reached(write("dev", user={"tokenFile": "token"}))[1] == [
        ("authorization", "Bearer kept")
    ]


def test_loopback_passes_the_proxy_unless_the_kubeconfig_names_one(write, reached, witnesses):
    proxy = witnesses.url("proxy")
    assert reached(write("dev"), HTTPS_PROXY=proxy)[0] == "dev"
    assert reached(write("dev", cluster={"proxy-url": proxy}), NO_PROXY="*") == ("proxy", [])


@pytest.mark.parametrize(
    ("server", "no_proxy", "is_proxied"),
    [
        ("10.1.2.3:6443", "", True),
        ("10.1.2.3:6443", "example.test, 10.0.0.0/8", False),
        ("10.1.2.3:6443", "10.1.3.0/24", True),
        ("10.1.2.3:6443", "10.1.2.3:443", True),
        ("[fd00::1]:6443", "fd00::/8", False),
        ("[fd00::1]:6443", "[fd00::1]:6443", False),
        ("api.example.test", "example.test:443", False),
        ("example.test", ".example.test", True),
        ("api.example.test", "*.example.test", False),
        ("badexample.test", "example.test", True),
        ("localhost:6443", "", False),
    ],
)
def test_no_proxy_has_gos_meaning(monkeypatch, server, no_proxy, is_proxied):
    monkeypatch.setattr(os, "environ", {"https_proxy": "proxy.test:3128", "NO_PROXY": no_proxy})
    assert proxy_for(URL(f"https://{server}")) == ("http://proxy.test:3128" if is_proxied else None)


@pytest.mark.parametrize("command", ["cleanup", "run", "extender"])
def test_a_command_that_writes_names_its_cluster_first(write, witnesses, command):
    result = fogmarket(command, env=os.environ | {"KUBECONFIG": f"{write('dev')}:{write('prod')}"})
    assert result.stderr.splitlines()[0].endswith(f"context dev ({witnesses.url('dev')}).")
    assert {name for name, _ in witnesses.calls} == {"dev"}


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("current-context: dve\ncontexts: [{name: dev}]", 'no context "dve"; did you mean dev'),
        ("contexts: []", "no current-context is set"),
        ("users: {token: secret", "line 1: not valid YAML$"),
        ("contexts: [a]", r"contexts\[0\]: needs a name"),
    ],
)
def test_a_bad_kubeconfig_is_refused_by_name(tmp_path, text, problem):
    (tmp_path / "config").write_text(text)
    with pytest.raises(ClusterError, match=f"config: .*{problem}"):
        ClusterAccess(tmp_path / "config")
