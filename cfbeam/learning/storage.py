"""Models as folders that run no code when they are loaded.

`model.json` holds the format version, the description, and a checksum of itself and of each other
file. `tensors.safetensors` holds the codebook and beamnet's weights, and `classifiers.skops` the
scikit-learn classifiers.

The description has the settings, the network, the features, the search that was learned, and the libraries' versions.
If that search has a user's function, `teacher.npz` keeps some of its answers, by which a rerun checks it.
"""

import hashlib
import json
import os
import re
import zipfile
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

import safetensors.torch
import torch

from cfbeam.channels.files.opening import digest
from cfbeam.channels.network import Network
from cfbeam.errors import InputError
from cfbeam.learning.beamnet import BeamNet
from cfbeam.learning.features import Scaling
from cfbeam.learning.model import Model

FORMAT = 1
DESCRIPTION, TENSORS, CLASSIFIERS = "model.json", "tensors.safetensors", "classifiers.skops"
TRUSTED = [
    "sklearn.tree._tree.Tree",
    "sklearn.neural_network._stochastic_optimizers.AdamOptimizer",
    "sklearn.neural_network._stochastic_optimizers.SGDOptimizer",
]
"""The types that a file may name, beyond those that skops itself trusts."""


def save_model(model: Model, folder: Path) -> None:
    """Write the model into an existing, empty folder."""
    tensors = {"codebook": torch.view_as_real(model.codebook)}
    if isinstance(model.predictor, BeamNet):
        tensors |= model.predictor.state_dict()
    else:
        import skops.io

        skops.io.dump(
            model.predictor.estimators_,
            folder / CLASSIFIERS,
            compression=zipfile.ZIP_DEFLATED,
            compresslevel=1,
        )
    (folder / TENSORS).write_bytes(
        safetensors.torch.save({key: value.cpu().contiguous() for key, value in tensors.items()})
    )
    description = {
        "format": FORMAT,
        "model": model.settings,
        "network": str(model.network),
        "codebook": {"antennas": model.codebook.shape[0], "beams": model.codebook.shape[1]},
        "features": {"names": model.features, **asdict(model.scaling)},
        "teacher": model.teacher,
        "versions": {name: version(name) for name in ("torch", "scikit-learn")},
        "files": {path.name: digest(path) for path in sorted(folder.iterdir())},
    }
    text = json.dumps(description | {"checksum": _checksum(description)}, indent=2)
    (folder / DESCRIPTION).write_text(text, encoding="utf-8")


def model_folder(path: str | os.PathLike[str]) -> Path:
    """The folder of a model, given that folder or the training run's."""
    given = Path(os.path.expanduser(path))
    for folder in (given, given / "model"):
        if (folder / DESCRIPTION).is_file():
            return folder
    raise InputError(f"algo.model={path} holds no {DESCRIPTION}; give the model folder that task=train wrote")


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read the model folder that `task=train` wrote, for `solve(channels, "learned", model=...)`."""
    folder = model_folder(path)
    try:
        description = json.loads((folder / DESCRIPTION).read_text(encoding="utf-8-sig"))
        if description["format"] != FORMAT:
            raise InputError(f"algo.model={path} has format {description['format']}, not {FORMAT}; upgrade cfbeam")
        if description.pop("checksum") != _checksum(description):
            raise ValueError(f"{DESCRIPTION} has changed")
        for name in [TENSORS] + [CLASSIFIERS] * (description["model"]["name"] != "beamnet"):
            if digest(folder / name) != description["files"][name]:
                raise ValueError(f"{name} has changed")
        return _restore(folder, description)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:160]
        raise InputError(f"algo.model={path} is damaged ({cause}); copy it again, or train it anew") from error


def _checksum(description: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()


def _restore(folder: Path, description: dict[str, Any]) -> Model:
    settings, features = description["model"], description["features"]
    network = Network.parse(description["network"])
    tensors = safetensors.torch.load((folder / TENSORS).read_bytes())
    codebook = torch.view_as_complex(tensors.pop("codebook"))
    predictor: Any
    if settings["name"] == "beamnet":
        predictor = BeamNet(len(features["names"]), settings["width"], settings["layers"])
        predictor.load_state_dict(tensors)
    else:
        if tuple(map(int, re.findall(r"\d+", version("skops"))[:2])) < (0, 12):
            raise InputError("skops before 0.12 can run code from a model file; pip install --upgrade skops")
        import skops.io

        from cfbeam.learning.classifier_chain import BeamChain

        predictor = BeamChain(None, network.users, codebook.shape[1], settings["outputs"])
        predictor.estimators_ = skops.io.load(folder / CLASSIFIERS, trusted=TRUSTED)
        predictor.n_links_ = network.aps * network.users
    scaling = Scaling(tuple(features["mean"]), tuple(features["deviation"]))
    return Model(settings, network, codebook, scaling, description["teacher"], predictor)
