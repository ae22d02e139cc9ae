"""The files in deploy/, read as data."""

import json
import re
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def document(path):
    return yaml.safe_load((DEPLOY / path).read_text())


def instruction(name):
    """What follows an instruction of the image's last stage."""
    (text,) = re.findall(rf"(?m)^{name} (.+)$", DOCKERFILE.rpartition("\nFROM ")[2])
    return json.loads(text) if text.startswith("[") else text


def image_environment():
    pairs = (pair.split("=") for pair in instruction("ENV").split())
    return {name: value for name, value in pairs if name != "PATH"}


def mounted(service, path):
    """The file or directory of ours that a compose service finds at a path."""
    for volume in service["volumes"]:
        source, target, *_ = volume.split(":")
        if source.startswith(".") and Path(path).is_relative_to(target):
            return (DEPLOY / "compose" / source / Path(path).relative_to(target)).resolve()
    raise AssertionError(f"nothing is mounted at {path}")
