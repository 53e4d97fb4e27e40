"""The sandbox's control plane, joined by containerd and a real kubelet."""

import json
import os
import shutil
from pathlib import Path

from fogmarket.sandbox.cluster import Cluster
from fogmarket.sandbox.kwok import UNMANAGED_LABEL
from tests.real_node.images import BUSYBOX
from tests.real_node.sealing import BRIDGE, NODE, NODE_ADDRESS, make_cgroup
from tests.real_node.shell import run

CNI_PLUGINS = "/usr/lib/cni"
_API_SERVICE = "10.96.0.1"


class RealNodeCluster(Cluster):
    """Only for use after `sealing.seal`."""

    def join_node(self, cgroup, archives, number=0, millicores=None):
        """Further nodes have a number, and each its own containerd, kubelet, cgroup and bridge."""
        name = f"{NODE}-{number}" if number else NODE
        (folder := self.directory / name).mkdir()
        socket = f"/run/{name}/containerd.sock"
        self._start_containerd(folder, socket, number)
        for archive in archives:
            ctr = self.tools / "ctr", f"--address={socket}", "--namespace=k8s.io"
            run(*ctr, "images", "import", archive)
        if number:
            make_cgroup(cgroup := f"{cgroup}/{name}")
        self._start_kubelet(folder, socket, number, cgroup, millicores)

        def takes_pods():
            node = self.get("Node", name)
            return node and not node["spec"].get("taints")

        self._wait(takes_pods, "the node to be Ready")

    def check(self):
        super().check()
        for process in self.spawned:
            if not process.alive:
                raise process.failure()

    def save_logs(self, folder):
        folder.mkdir(exist_ok=True)
        for log in self.directory.glob("*.log"):
            shutil.copy(log, folder)
        if Path("/var/log/pods").exists():
            shutil.copytree("/var/log/pods", folder / "pods")
        objects = "nodes,pods,jobs,events,fogmarkets,fogservices"
        for kind in objects.split(","):
            found = self.kubectl("get", kind, "--all-namespaces", "--output=yaml", check=False)
            (folder / f"{kind}.yaml").write_text(found.stdout + found.stderr)

    def _prepare(self):
        """Let pods reach the API server at its Service's address, with no kube-proxy."""
        super()._prepare()
        certificate, key = self.directory / "service.crt", self.directory / "service.key"
        run(
            *("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=api"),
            *("-addext", f"subjectAltName=IP:{_API_SERVICE}", "-out", certificate, "-keyout", key),
        )
        self._commands["kube-apiserver"] += [
            "--bind-address=0.0.0.0",
            # It then calls the webhook at a pod's own address.
            "--enable-aggregator-routing",
            f"--tls-sni-cert-key={certificate},{key}:{NODE_ADDRESS}",
        ]
        self._commands["kube-controller-manager"].append(f"--root-ca-file={certificate}")
        port = self.server.rpartition(":")[2]
        run(
            *("iptables", "-t", "nat", "-A", "PREROUTING", "-p", "tcp", "-d", _API_SERVICE),
            *("--dport", 443, "-j", "DNAT", "--to-destination", f"{NODE_ADDRESS}:{port}"),
        )

    def _start_containerd(self, folder, socket, number):
        networks, bridge = folder / "cni", f"cni{number}" if number else BRIDGE
        networks.mkdir()
        addresses = {"type": "host-local", "subnet": f"10.{88 + number}.0.0/24"}
        plugins = [
            {"type": "bridge", "bridge": bridge, "isDefaultGateway": True, "ipam": addresses},
            {"type": "bandwidth", "capabilities": {"bandwidth": True}},
        ]
        network = {"cniVersion": "1.0.0", "name": f"pods{number}", "plugins": plugins}
        (networks / "pods.conflist").write_text(json.dumps(network))
        config = folder / "containerd.toml"
        # The disabled plugins would use the machine's /opt and /etc.
        config.write_text(f"""
            version = 3
            root = "{folder}/containerd"
            state = "{Path(socket).parent}"
            grpc.address = "{socket}"
            imports = []
            disabled_plugins = ["io.containerd.internal.v1.opt"]
            [plugins."io.containerd.nri.v1.nri"]
            disable = true
            [plugins."io.containerd.cri.v1.images"]
            pinned_images.sandbox = "{BUSYBOX}"
            [plugins."io.containerd.cri.v1.runtime"]
            restrict_oom_score_adj = true
            cni.bin_dirs = ["{CNI_PLUGINS}"]
            cni.conf_dir = "{networks}"
        """)
        self.spawn(f"containerd-{number}", [self.tools / "containerd", "--config", config])
        self._wait(lambda: run(self.tools / "ctr", f"--address={socket}", "version"), "containerd")

    def _start_kubelet(self, folder, socket, number, cgroup, millicores):
        settings = {
            "apiVersion": "kubelet.config.k8s.io/v1beta1",
            "kind": "KubeletConfiguration",
            "containerRuntimeEndpoint": f"unix://{socket}",
            "port": 10250 + 10 * number,
            "healthzPort": 0,
            "podLogsDir": f"/var/log/pods/{folder.name}",
            "cgroupDriver": "cgroupfs",
            "cgroupRoot": f"/{cgroup}",
            "failCgroupV1": False,
            "failSwapOn": False,
            "oomScoreAdj": 0,
            "makeIPTablesUtilChains": False,
            "resolvConf": "",
            "volumePluginDir": str(self.directory / "volume-plugins"),
            # The images could not be pulled again, however full the machine's disk is.
            "imageGCHighThresholdPercent": 100,
            "evictionHard": {"nodefs.available": "0%"},
            # Nothing outside the network namespace can reach it.
            "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
            "authorization": {"mode": "AlwaysAllow"},
        }
        if millicores:
            settings["systemReserved"] = {"cpu": f"{1000 * os.cpu_count() - millicores}m"}
        config = folder / "kubelet.json"
        config.write_text(json.dumps(settings))
        flags = [
            f"--config={config}",
            f"--kubeconfig={self.kubeconfig}",
            f"--hostname-override={folder.name}",
            f"--root-dir=/var/lib/kubelet{number or ''}",
            f"--node-ip={NODE_ADDRESS}",
            f"--node-labels={UNMANAGED_LABEL}=true",
        ]
        self.spawn(f"kubelet-{number}", [self.tools / "kubelet", *flags])
