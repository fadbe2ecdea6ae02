"""From settings to a checked training job, with its two sets of realizations."""

from dataclasses import dataclass, replace
from pathlib import Path

from cfbeam.errors import InputError
from cfbeam.learning.features import link_features
from cfbeam.learning.model import check_array
from cfbeam.learning.training import Trainer
from cfbeam.methods.sizes import sizes_of
from cfbeam.records.options import Settings
from cfbeam.runs.settings.given import Given
from cfbeam.runs.settings.plan import Plan, make_plan
from cfbeam.runs.settings.sources import open_source

TRAINING_STREAM = 2**64
"""Added to the seed for the training set, so that no run with an ordinary seed draws its channels."""

MAX_TRAINING_SIZE, TRAINING_LINKS = 30_000, 1_500_000
"""By default the training set has the paper's size, or in a large network this many links."""

DEPLOYMENT_FACTOR = 3
"""A deployment is slow to draw, so it gets this many times a simulation's count."""


@dataclass(frozen=True)
class TrainingPlan:
    """A checked training job: the teacher on the test set and on the training set, and the model's trainer."""

    test: Plan
    train: Plan
    train_first: int
    trainer: Trainer


def plan_training(
    config: Settings, given: Given, drops: Path | None = None, test_drops: Path | None = None
) -> TrainingPlan:
    """Check the settings. The test set is the first realizations of a run with the same seed.

    A deployment keeps both sets in the folder `drops`; without one, the test set alone in `test_drops`.
    """
    plan = make_plan(config, given, drops or test_drops)
    network, method, file = plan.source.network, plan.method, plan.source.file
    if not method.rf.dedicated:
        raise InputError(f"the models choose a beam for each user, which {method.named('rf')} does not; use rf=all")
    if network.users > sizes_of(method, network).beams and (config["model"]["bcc"] or config["algo"]["bcc"]) == "full":
        raise InputError(f"{network} has too few beams to give each user one of its own; use model.bcc=none")
    check_array(config["model"]["name"], plan.source.array)
    if config["shards"] != 1:
        raise InputError("task=train cannot be split; leave shards out")
    size, test_size = config["train"]["size"], config["test"]["size"]
    if size is None:
        size = min(MAX_TRAINING_SIZE, max(100, TRAINING_LINKS // (network.aps * network.users)))
        if plan.source.most_at_once:
            size = DEPLOYMENT_FACTOR * plan.source.usual_count
        size = size if file is None else max(1, file.count * 3 // 4)
    if test_size is None:
        test_size = max(1, size // 3 if file is None else file.count - size)

    model = config["model"] | {"bcc": config["model"]["bcc"] or config["algo"]["bcc"]}
    codebook = method.codebook_for(network, plan.source.array).matrix
    trainer = Trainer(model, network, codebook, size, config["seed"])
    plan = replace(
        plan, settings=plan.settings | {"model": model, "train": {"size": size}, "test": {"size": test_size}}
    )
    if file is not None:
        if file.random:
            raise InputError("channel.draw=random would test on the receivers that it trains on; leave it out")
        if size + test_size > file.count:
            raise InputError(
                f"train.size and test.size add up to {size + test_size}, but {file.path} holds {file.count}; give fewer"
            )
        link_features(file.read(0, 1), model["gain"])
        return TrainingPlan(plan, plan, test_size, trainer)
    seed = config["seed"] + TRAINING_STREAM
    teacher = method.changed({"seed": seed})
    return TrainingPlan(
        plan, replace(plan, source=open_source(config, plan.run, given, seed, drops), method=teacher), 0, trainer
    )
