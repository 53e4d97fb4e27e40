"""The `cluster` fixture, and ways to wait on it."""

import ast
import functools
import inspect
import os
import re
import textwrap
import time

import pytest

from fogmarket.sandbox import Cluster, SandboxError, ensure_tools
from fogmarket.sandbox.recipes import KUBERNETES_VERSION
from fogmarket.sandbox.tools import KUBERNETES_VARIABLE
from tests.support import chart
from tests.support.residents import Residents
from tests.support.wiping import Wiper

POLL_SECONDS = 0.05


def unavailable(reason):
    """CI must not pass by skipping."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def needs_kubernetes(minor):
    """Skips a test where FOGMARKET_KUBERNETES names an older one."""
    found = re.search(r"1\.(\d+)", os.environ.get(KUBERNETES_VARIABLE) or KUBERNETES_VERSION)
    is_older = bool(found) and int(found[1]) < minor
    return pytest.mark.skipif(is_older, reason=f"needs Kubernetes 1.{minor}")


def eventually(check, timeout=30):
    """Poll until `check` returns something truthy, and return that.

    A check that returns None has not passed, so that `lambda: cluster.get(...)` waits for the
    object. The exception is a `def` that never returns a value: it passes when its asserts do.
    A key or an item that is missing may be yet to come, as with a status.
    """
    deadline = time.monotonic() + timeout
    while True:
        try:
            return _passed(check)
        except (AssertionError, LookupError):
            if time.monotonic() > deadline:
                raise
        time.sleep(POLL_SECONDS)


def consistently(check, seconds):
    """Fail as soon as `check` does, by the rules of `eventually`, within the next `seconds`."""
    deadline = time.monotonic() + seconds
    while True:
        value = _passed(check)
        if time.monotonic() > deadline:
            return value
        time.sleep(POLL_SECONDS)


def _passed(check):
    value = check()
    if value or (value is None and _only_asserts(check)):
        return value
    raise AssertionError(f"{getattr(check, '__name__', check)} returned {value!r}")


@functools.cache
def _has_no_result(code):
    if code.co_name == "<lambda>":
        return False
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(code))))
    return not any(isinstance(node, ast.Return) and node.value for node in nodes)


def _only_asserts(check):
    code = getattr(getattr(check, "func", check), "__code__", None)
    return code is not None and _has_no_result(code)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "cluster_tools" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.cluster)
            # The first use may build Kubernetes, which no test's time limit allows for.
            if not item.get_closest_marker("timeout"):
                item.add_marker(pytest.mark.timeout(func_only=True))


@pytest.fixture(scope="session")
def cluster_tools():
    try:
        return ensure_tools(("control-plane", "helm", "gateway-api", "traefik"))
    except SandboxError as error:
        reason = f"the cluster's programs are unavailable: {error}"
    unavailable(reason)


@pytest.fixture(scope="session")
def control_plane(cluster_tools):
    """One per xdist worker. Tests take `cluster`, which also cleans up after them."""
    from fogmarket.api.crds import custom_resource_definitions

    cluster = Cluster(cluster_tools)
    try:
        cluster.start()
    except SandboxError as error:
        unavailable(f"the cluster cannot start: {error}")
    try:
        definitions = list(custom_resource_definitions())
        cluster.apply(definitions)
        yield Wiper(cluster, definitions, chart.grant_rights(cluster))
    finally:
        cluster.stop()


@pytest.fixture(scope="session")
def residents(control_plane):
    programs = Residents(control_plane.cluster)
    yield programs
    programs.stop()


@pytest.fixture
def market(cluster, residents, request):
    """The operator, the extender and its scheduler, which run on from one such test to the next."""
    residents.start(admission="teams" in request.fixturenames)
    # It forgets what it knew of the last test's services only in a round without them.
    eventually(lambda: not residents.knows_services())
    yield residents
    log = residents.new_log()
    print(log)
    assert "Traceback" not in log


@pytest.fixture
def cluster(control_plane, residents, request):
    """A running cluster with the CRDs installed, and no nodes or workloads.

    Our programs run in it under the chart's ServiceAccounts, so a missing right fails a test.
    """
    cluster = control_plane.cluster
    cluster.check()
    if not {"market", "extender"} & set(request.fixturenames):
        residents.stop()
    yield cluster
    for process in cluster.spawned:
        # pytest shows this beside a failure.
        print(f"End of the log of {process.name}:\n{process.log_tail(40)}")
    cluster.kill_spawned()
    control_plane.wipe()


@pytest.fixture
def empty_cluster(cluster_tools):
    """A control plane of the test's own, without our CRDs."""
    with Cluster(cluster_tools) as cluster:
        yield cluster
        for process in cluster.spawned:
            print(f"End of the log of {process.name}:\n{process.log_tail(20)}")
