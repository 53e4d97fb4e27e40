"""Build the images with buildah, without a network, into archives that containerd can load."""

import shutil
import tempfile
from pathlib import Path

from fogmarket.sandbox.recipes import KUBERNETES_VERSION
from tests.real_node.shell import ROOT, run, say

BASE = "localhost/python-base:1"
OPERATOR = "localhost/fogmarket:test"
SCHEDULER = f"localhost/kube-scheduler:{KUBERNETES_VERSION}"
# Serves as the pause image and as the tenants' application.
BUSYBOX = "localhost/busybox:1"

_BUSYBOX = """FROM scratch
COPY busybox /bin/busybox
RUN ["/bin/busybox", "--install", "-s", "/bin"]
USER 65535:65535
ENTRYPOINT ["/bin/sh", "-c", "trap exit TERM; sleep 86400 & wait"]
"""
# The layout of registry.k8s.io/kube-scheduler.
_SCHEDULER = """FROM scratch
COPY kube-scheduler /usr/local/bin/kube-scheduler
ENV PATH=/usr/local/bin
"""
_BASE = """FROM scratch
ADD base.tar /
ENV PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
"""


def build_python_images(cache):
    """The same for plain Python, and the pause image."""
    builder = _Builder(cache)
    builder.around(cache / "base.tar", _BASE, BASE)
    builder.around(Path(shutil.which("busybox")), _BUSYBOX, BUSYBOX)
    return [builder.archive(image) for image in (BUSYBOX, BASE)]


def build_images(cache, tools):
    """The archives to load. Layers and archives stay in `cache` for the next run."""
    builder = _Builder(cache)
    builder.around(cache / "base.tar", _BASE, BASE)
    builder.around(Path(shutil.which("busybox")), _BUSYBOX, BUSYBOX)
    builder.around(tools / "kube-scheduler", _SCHEDULER, SCHEDULER)
    builder.build(
        OPERATOR,
        f"--volume={cache / 'wheels'}:/wheels:ro",
        f"--build-arg=BASE={BASE}",
        "--build-arg=PIP_NO_INDEX=1",
        "--build-arg=PIP_FIND_LINKS=/wheels",
        ROOT,
    )
    archives = {image: builder.archive(image) for image in (BUSYBOX, SCHEDULER, OPERATOR)}
    size, base = archives[OPERATOR].stat().st_size, (cache / "base.tar").stat().st_size
    say(f"The image is {size / 1e6:.0f} MB unpacked, of which the base is {base / 1e6:.0f} MB")
    return list(archives.values())


class _Builder:
    def __init__(self, cache):
        self._cache = cache
        store = [f"--root={cache / 'layers'}", "--runroot=/run/buildah", "--storage-driver=overlay"]
        self._buildah = ["buildah", *store]
        self._ids = {}

    def build(self, image, *arguments):
        say(f"Building {image}")
        flags = ["--isolation=chroot", "--layers", "--pull-never", f"--tag={image}"]
        self._ids[image] = run(*self._buildah, "build", *flags, *arguments).split()[-1]

    def around(self, file, dockerfile, image):
        with tempfile.TemporaryDirectory() as context:
            shutil.copy2(file, context)
            Path(context, "Dockerfile").write_text(dockerfile)
            self.build(image, context)

    def archive(self, image):
        name = image.removeprefix("localhost/").partition(":")[0]
        archive = self._cache / f"{name}.{self._ids[image][:12]}.tar"
        if not archive.exists():
            for old in self._cache.glob(f"{name}.*.tar"):
                old.unlink()
            partial = archive.with_suffix(".partial.tar")
            run(*self._buildah, "push", image, f"docker-archive:{partial}:{image}")
            partial.rename(archive)
        return archive
