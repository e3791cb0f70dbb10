"""The plain manifests in k8s/."""

import render_k8s
from chart import ROOT, parse


def on_disk():
    return {path.name: path.read_text() for path in (ROOT / "k8s").iterdir()}


def test_they_are_what_the_chart_renders():
    assert on_disk() == render_k8s.manifests(), "run deploy/render_k8s.py"


def test_the_kustomization_lists_them_all_and_they_hold_no_secret_or_hook():
    files = on_disk()
    [kustomization] = parse(files.pop("kustomization.yaml"))
    assert sorted(kustomization["resources"]) == sorted(files)
    kinds = {it["kind"] for text in files.values() for it in parse(text)}
    assert kinds == {"ConfigMap", "NetworkPolicy", "PodDisruptionBudget", "Service", "StatefulSet"}
    assert not any("helm.sh/" in text for text in files.values())


def test_no_address_holds_the_namespace_which_kustomize_may_change():
    text = "".join(on_disk().values())
    assert text.count(".svc.") == text.count(".$(POD_NAMESPACE).svc.") > 0
