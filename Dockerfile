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
# The image is for small nodes, so what we never load is removed: tests and build files; the
# Kubernetes client's generated API, as we use only its login; parts of NumPy and SciPy; Pygments' lexers;
# cvxpy's solvers for other kinds of program; and the sandbox's installer of conda packages.
# Without Intel's MKL, SCS uses its built-in linear solver. Of the rest,
# only the bytecode is kept.
RUN /tools/bin/uv export --quiet --frozen --no-cache --no-dev --no-emit-project \
        --output-file requirements.txt \
    && python3 -m venv --without-pip /opt/fogmarket \
    && /tools/bin/pip --python /opt/fogmarket/bin/python install --quiet --no-compile --no-deps \
        --only-binary :all: --require-hashes --requirement requirements.txt \
    && cd /opt/fogmarket/lib/python3*/site-packages \
    && find . -type d -name tests -prune -exec rm -r {} + \
    && rm -rf kubernetes/aio scs/_scs_mkl.* sparsediffpy* osqp* setuptools* pkg_resources \
        _distutils_hack distutils-precedence.pth joblib* numpy/distutils numpy/_core/_simd.* \
        scipy/special/cython_special.* rattler \
    && find pygments/lexers -type f ! -name __init__.py ! -name _mapping.py ! -name python.py \
        ! -name special.py -delete \
    && for part in cluster datasets fftpack integrate interpolate io ndimage odr signal stats; \
        do rm -rf "scipy/$part"; done \
    && find kubernetes/client/api kubernetes/client/models -type f ! -name __init__.py \
        ! -name v1_object_meta.py ! -name v1_owner_reference.py \
        ! -name v1_managed_fields_entry.py -delete \
    && python3 -m compileall -q -j 0 -b . \
    && find . -type f -regex '.*\.\(py\|pyi\|pyx\|pxd\|c\|cpp\|h\|hpp\|a\)' -delete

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
RUN fogmarket report -o - -f /opt/fogmarket/lib/python3*/site-packages/fogmarket/examples/campus.yaml \
    >/dev/null && python -c "import fogmarket.controller.operator, fogmarket.scheduler.extender; \
import cel, kubernetes.config, cvxpy as cp; from fogmarket.market import clearing, families; \
clearing.solve(families.paper_setting(), solver='cvxpy'); \
x = cp.Variable(); problem = cp.Problem(cp.Maximize(cp.log(x) - x)); \
assert all(abs(problem.solve(solver=name) + 1) < 0.01 for name in ('CLARABEL', 'SCS'))"
ENTRYPOINT ["fogmarket"]
CMD ["--help"]
