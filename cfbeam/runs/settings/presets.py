"""Complete settings. What a user's preset leaves out takes the default."""

import difflib
from collections.abc import Mapping
from dataclasses import asdict
from functools import reduce
from operator import getitem

import yaml

from cfbeam.channels.models.drawing import usual_radio
from cfbeam.errors import InputError, check_choice
from cfbeam.methods.files import IMPLIED
from cfbeam.records.options import TASKS, Settings
from cfbeam.records.presets import preset
from cfbeam.runs.settings.schema import GROUPS, check_keys, default_choices, defaults, options

DEFAULT_REALIZATIONS = 1000

OF_FUNCTIONS = ("clusters", "power")
"""The groups whose choice may be the user's own function, as `MODULE.NAME`."""


def completed(settings: Settings, choices: Mapping[str, str]) -> Settings:
    """The settings with all defaults, and with every key checked. `choices` are the presets that they came from."""
    usual_choice = default_choices()
    for group in GROUPS:
        given = settings.get(group)
        if not isinstance(given, dict) or (group not in choices and "name" not in given and group != "network"):
            raise InputError(f"{group} is not set to one of its choices; give one, as in {group}={options(group)[0]}")
        if group == "network":
            given.pop("name", None)
            settings[group] = _network(preset(group, usual_choice[group]), given)
        elif group in OF_FUNCTIONS and "." in str(given.get("name")):
            given.pop("kind", None)
        else:
            kind = _kind(group, given, choices.get(group), usual_choice[group])
            settings[group] = _merged(preset(group, kind), given) | {"name": kind}
            del settings[group]["kind"]
    check_keys(settings)
    check_choice("task", settings["task"], TASKS)
    usual = asdict(usual_radio(settings["channel"]["name"]))
    settings["radio"] = {key: usual[key] if value is None else value for key, value in settings["radio"].items()}
    return settings


def _kind(group: str, given: Settings, file: str | None, default: str) -> str:
    """Which of the project's own choices a preset is a change of. A name of the user's own is only a label."""
    name, known = given.get("name"), options(group)
    if name in known:
        return str(name)
    if name not in (None, file) and (file in known or difflib.get_close_matches(str(name), known, cutoff=0.8)):
        check_choice(group, name, known)
    implied = [kind for (where, key), kind in IMPLIED.items() if where == group and given.get(key) is not None]
    kind = given.get("kind") or [*implied, default][0]
    check_choice(f"{group}.kind", kind, known)
    given["kind"] = kind
    return kind


def _merged(base: Settings, changes: Settings) -> Settings:
    both = (key for key in base if isinstance(base[key], dict) and isinstance(changes.get(key), dict))
    return {"kind": None} | base | changes | {key: base[key] | changes[key] for key in both}


def _network(default: Settings, given: Settings) -> Settings:
    sizes = default | given
    name = f"L{sizes['aps']}K{sizes['users']}M{sizes['antennas']}"
    usual = preset("network", name)["realizations"] if name in options("network") else DEFAULT_REALIZATIONS
    return sizes | {"realizations": given.get("realizations", usual)}


def recipe_settings(overrides: list[str]) -> Settings:
    """The settings for plain `key=value` with the project's own presets. It is far quicker than Hydra."""
    settings, choices = defaults(), default_choices()
    given = dict(override.split("=") for override in overrides)
    for group in GROUPS:
        settings[group] = settings.get(group, {}) | preset(group, given.pop(group, choices[group]))
    for key, value in given.items():
        *sections, name = key.split(".")
        reduce(getitem, sections, settings)[name] = yaml.safe_load(value)
    return completed(settings, choices)
