"""Work from the field's public collections, with the answers that they publish."""

import json
import re
import tarfile
from collections.abc import Iterator
from decimal import Decimal
from itertools import groupby
from pathlib import Path
from typing import Any

from work import Property, Work

Json = dict[str, Any]

# PRISM's fastest engine wherever the matrix fits in memory.
PRISM_OVER_TIME = "-sparse"
# Which order of sweeps is faster depends on the drift of the chain.
PRISM_UNTIMED = "-sparse -gs | -sparse -bgs"


def qvbs(folder: Path, most_states: float) -> list[Work]:
    """One property of each kind of each finite CTMC, at its largest size up to `most_states`."""
    # Exact results are fractions with more digits than `int` takes.
    indexes = [
        (path.parent, json.loads(path.read_text(encoding="utf-8-sig"), parse_int=Decimal))
        for path in sorted(folder.rglob("index.json"))
    ]
    works = [
        work
        for home, index in indexes
        if isinstance(index, dict) and index.get("type") == "ctmc"
        for work in family(home, index, most_states)
    ]
    if not works:
        raise ValueError(f"{folder} holds no finite CTMC of QVBS")
    return works


def size(instance: Json) -> float:
    numbers = [entry["number"] for entry in instance.get("states", [])]
    return max((float(number) for number in numbers if isinstance(number, Decimal)), default=float("inf"))


def family(home: Path, index: Json, most_states: float) -> Iterator[Work]:
    instances = [(file, one) for file in index["files"] for one in file.get("open-parameter-values", [])]
    fitting = [pair for pair in instances if size(pair[1]) <= most_states]
    if not fitting:
        return
    file, instance = max(fitting, key=lambda pair: size(pair[1]))
    parameters = {entry["name"]: entry["value"] for entry in instance["values"]}
    published = {entry["property"]: interval(entry["value"]) for entry in instance.get("results", [])}
    originals = file.get("original-file")
    twin = [str(home / name) for name in originals] if isinstance(originals, list) else []
    values = [entry["value"] for entry in file.get("file-parameter-values", []) + instance["values"]]
    label = "-".join(map(str, [index["short"], *values[:1]]))
    by_kind: dict[str, str] = {}
    for entry in sorted(index["properties"], key=lambda entry: entry["name"] not in published):
        by_kind.setdefault(entry["type"], entry["name"])
    for kind, name in by_kind.items():
        setting = PRISM_OVER_TIME if kind.endswith(("-bounded", "-instant")) else PRISM_UNTIMED
        yield Work(
            f"{label}-{name}",
            str(home / file["file"]),
            parameters,
            stored=Property(name, twin, published.get(name)),
            prism=setting if twin else None,
        )


def interval(value: Json | Decimal | float) -> tuple[float, float]:
    if not isinstance(value, dict):
        return float(value), float(value)
    if "approx" in value:
        return float(value["approx"]), float(value["approx"])
    return float(value["lower"]), float(value["upper"])


def contest(folder: Path, scratch: Path) -> list[Work]:
    """The middle instance of each family of place/transition nets, among those with an agreed count.

    The folder holds the contest's `NAME.tgz` or `NAME/model.pnml`, and its verdicts `NAME-SS.out`.
    """
    counts = {}
    for verdict in sorted(folder.rglob("*-PT-*-SS.out")):
        if found := re.search(r"^STATE_SPACE STATES (\d+) ", verdict.read_text(), re.MULTILINE):
            counts[verdict.name.removesuffix("-SS.out")] = Decimal(found[1])
    nets = {path.name.removesuffix(".tgz"): path for path in folder.rglob("*-PT-*.tgz")}
    nets |= {path.parent.name: path for path in folder.rglob("model.pnml")}
    works = []
    for _, names in groupby(sorted(counts.keys() & nets.keys()), lambda name: name.partition("-PT-")[0]):
        by_size = sorted(names, key=counts.__getitem__)
        name = by_size[len(by_size) // 2]
        works.append(Work(name, str(unpacked(nets[name], scratch)), agreed_count=counts[name]))
    if not works:
        raise ValueError(f"{folder} holds no net of the contest with its agreed count")
    return works


def unpacked(net: Path, scratch: Path) -> Path:
    if net.suffix != ".tgz":
        return net
    with tarfile.open(net) as archive:
        models = (archive.extractfile(entry) for entry in archive if entry.name.endswith("/model.pnml"))
        model = next(models, None)
        if model is None:
            raise ValueError(f"{net} holds no model.pnml")
        path = scratch / f"{net.stem}.pnml"
        path.write_bytes(model.read())
    return path
