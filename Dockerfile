# Any image with Python 3.11 or newer, its venv module and libstdc++ can be the base.
ARG BASE=docker.io/library/python:3.13-slim

FROM ${BASE} AS tools
# For a mirror, or a folder of wheels and no network.
ARG PIP_INDEX_URL
ARG PIP_NO_INDEX
ARG PIP_FIND_LINKS
ARG UV_VERSION=0.13.15
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
RUN python3 -m venv /tools && /tools/bin/pip install "uv==${UV_VERSION}"
WORKDIR /src
COPY pyproject.toml uv.lock ./
# What is removed is never loaded: the libraries' tests, the Kubernetes client's generated API (we
# use only its login), and cvxpy's engine for non-convex programs. Without its copy of Intel's MKL,
# SCS uses its built-in linear solver.
RUN /tools/bin/uv export --quiet --frozen --no-cache --no-dev --no-emit-project \
        --output-file requirements.txt \
    && python3 -m venv --without-pip /opt/fogmarket \
    && /tools/bin/pip --python /opt/fogmarket/bin/python install --quiet --no-compile --no-deps \
        --only-binary :all: --require-hashes --requirement requirements.txt \
    && cd /opt/fogmarket/lib/python3*/site-packages \
    && find numpy scipy cvxpy -type d -name tests -prune -exec rm -r {} + \
    && rm -rf kubernetes/aio scs/_scs_mkl.* sparsediffpy* \
    && find kubernetes/client/api -name '*_api.py' -delete \
    && python3 -m compileall -q -j 0 --invalidation-mode unchecked-hash .

FROM tools AS project
ARG PIP_INDEX_URL
ARG PIP_NO_INDEX
ARG PIP_FIND_LINKS
COPY . .
# Installed apart, so that a change to our code leaves the layer of dependencies as it is.
RUN /tools/bin/pip wheel --quiet --no-deps --wheel-dir /dist . \
    && python3 -m venv --without-pip --clear /opt/fogmarket \
    && /tools/bin/pip --python /opt/fogmarket/bin/python install --quiet --no-compile --no-deps \
        /dist/*.whl \
    && python3 -m compileall -q --invalidation-mode unchecked-hash /opt/fogmarket/lib

FROM ${BASE}
LABEL org.opencontainers.image.title="fogmarket" org.opencontainers.image.licenses="Apache-2.0"
# The slim images ship no bytecode, and a read-only container could never keep any.
RUN python3 -m compileall -q -x '/(tests?|idlelib|tkinter|turtledemo|site-packages)/' \
        "$(python3 -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
COPY --from=tools /opt/fogmarket /opt/fogmarket
COPY --from=project /opt/fogmarket /opt/fogmarket
# The user has no entry in /etc/passwd, so libraries that want its name read USER.
ENV PATH=/opt/fogmarket/bin:/usr/local/bin:/usr/bin:/bin USER=fogmarket \
    PYTHONUNBUFFERED=1 PYTHONDONTWRITEBYTECODE=1
USER 65532:65532
# A base that lacks a library, or too much pruning, fails here and not in the cluster.
RUN fogmarket --help >/dev/null && python -c "import kubernetes.config, cvxpy as cp; \
x = cp.Variable(); problem = cp.Problem(cp.Maximize(cp.log(x) - x)); \
assert all(abs(problem.solve(solver=name) + 1) < 0.01 for name in ('CLARABEL', 'SCS'))"
ENTRYPOINT ["fogmarket"]
CMD ["--help"]
