"""Writes k8s/ from the chart in helm/. Run it after changing the chart."""

import re
from pathlib import Path

import helm_python
import yaml

ROOT = Path(__file__).resolve().parent.parent
NAME = "yoredb"
HEADER = "# Rendered from helm/ by deploy/render_k8s.py. Change it with a kustomize overlay, not here.\n"
# No password belongs in a repository, so the operator makes the Secret.
VALUES = {"auth": {"existingSecret": f"{NAME}-auth"}}
HELM_LABELS = re.compile(r"^ *(helm\.sh/chart|app\.kubernetes\.io/managed-by): .*\n", re.MULTILINE)


def manifests() -> dict[str, str]:
    """The text of each file in k8s/, by name."""
    with helm_python.Chart.load(ROOT / "helm") as chart:
        templates = chart.render(VALUES, name=NAME, namespace=NAME)
        image = {"name": NAME, "newName": NAME, "newTag": chart.metadata["appVersion"]}
    files = {
        path.name: HELM_LABELS.sub("", text).strip() + "\n"
        for name, text in sorted(templates.items())
        if (path := Path(name)).match("templates/*.yaml") and text.strip()
    }
    kustomization = {
        "apiVersion": "kustomize.config.k8s.io/v1beta1",
        "kind": "Kustomization",
        "namespace": NAME,
        "images": [image],
        "resources": list(files),
    }
    files["kustomization.yaml"] = yaml.safe_dump(kustomization, sort_keys=False)
    return {name: HEADER + text for name, text in files.items()}


def main() -> None:
    files, folder = manifests(), ROOT / "k8s"
    folder.mkdir(exist_ok=True)
    for path in folder.glob("*.yaml"):
        path.unlink()
    for name, text in files.items():
        (folder / name).write_text(text)


if __name__ == "__main__":
    main()
