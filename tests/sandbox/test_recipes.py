import re

from fogmarket.sandbox import golang, recipes


def test_the_kubelet_has_the_control_planes_version():
    assert recipes.pinned_version("node/kubelet", "k8s.io/kubernetes") == recipes.KUBERNETES_VERSION


def test_every_program_is_a_tool_of_a_module_that_pypis_go_can_build():
    def numbers(version):
        return tuple(map(int, version.split(".")))

    items = [item for part in recipes.PARTS.values() for item in part]
    for program in (item for item in items if isinstance(item, recipes.Program)):
        text = (recipes.MODULES / program.module / "go.mod").read_text()
        assert program.package in text.split(), program
        needed = re.search(r"^go (\S+)", text, re.MULTILINE)[1]
        assert numbers(needed) <= numbers(golang.GO_BIN_VERSION), program


def test_of_a_ready_made_kubernetes_only_kwok_is_compiled():
    def compiled(version):
        items = (i for part in ("control-plane", "helm") for i in recipes.parts_for(version)[part])
        return [each.name for each in items if isinstance(each, recipes.Program)]

    assert compiled("1.34") == compiled("v1.33.2") == ["kwok"]
    assert "kube-apiserver" in compiled("1.37")
    assert recipes.fingerprint("1.34") == recipes.fingerprint("1.34.3") != recipes.fingerprint()
