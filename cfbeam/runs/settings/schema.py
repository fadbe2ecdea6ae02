"""The groups of settings and their choices, as Hydra is offered them, and the keys that exist."""

import difflib

from cfbeam.channels.models.drawing import usual_radio
from cfbeam.errors import InputError
from cfbeam.methods.files import CONF
from cfbeam.records.options import CHANNELS, Settings, settings_for
from cfbeam.records.presets import DECLARED_GROUPS, preset, read_once
from cfbeam.settings import flatten, nest, values_of

GROUPS = ("network", *DECLARED_GROUPS, "model")

OPEN_SECTIONS = ("params.", "model.params.", "model.grid.")
"""The user's functions and scikit-learn check the keys of these."""


def defaults() -> Settings:
    """The settings outside the groups' choices. The radio's are `None` where they depend on the channel."""
    values = {key: item.default for key, item in settings_for("").items() if not key.endswith(".name")}
    radios = [values_of(usual_radio(name)) for name in CHANNELS]
    return nest(values | {key: None for key in radios[0] if len({radio[key] for radio in radios}) > 1}) | {"params": {}}


def default_choices() -> dict[str, str]:
    """Each group's choice unless another is given."""
    entries = (entry for entry in read_once(CONF / "config.yaml")["defaults"] if isinstance(entry, dict))
    return {group: option for entry in entries for group, option in entry.items() if group in GROUPS}


def options(group: str) -> list[str]:
    """The project's own choices for a group."""
    return sorted(DECLARED_GROUPS.get(group) or (path.stem for path in (CONF / group).glob("*.yaml")))


def _keys(group: str = "", option: str = "") -> set[str]:
    settings = {group: preset(group, option)} if group else defaults()
    return {key for key, _ in flatten(settings) if not key.endswith(".kind")}


def check_keys(config: Settings) -> None:
    """Refuse a key that nothing reads, or a missing one. Hydra lets both through after `+` or `~`."""
    known = _keys() | _keys("network", "L3K2M8")
    for group in GROUPS:
        if group != "network":
            known |= _keys(group, config[group]["name"])
    given = {key for key, _ in flatten(config)}
    for key in sorted(given - known):
        if not key.startswith(OPEN_SECTIONS if "model.grid_search" in known else OPEN_SECTIONS[0]):
            raise InputError(unknown_key(key))
    for key in sorted(known - given):
        if not key.startswith(OPEN_SECTIONS):
            raise InputError(f"{key} has no value; give it one, or leave it at its default")


def unknown_key(key: str) -> str:
    """The message for a key that the chosen configuration lacks."""
    homes = {
        known: f"{group}={option}"
        for group in GROUPS
        for option in options(group)[::-1]
        for known in _keys(group, option)
    }
    if key == "params":
        return "params takes no value itself; set params.NAME for a parameter of your own function"
    if key in homes:
        return f"{key} is not a setting here; it belongs to others, such as {homes[key]}"
    every = sorted({*homes, *_keys(), *GROUPS})
    inside = [known for known in every if known.startswith(f"{key}.")]
    if inside:
        return f"{key} takes no value itself; set {', '.join(inside)}"
    close = [known for known in every if known.endswith(f".{key}")] or difflib.get_close_matches(key, every, 1)
    return f"{key} is not a setting; " + (f"did you mean {close[0]}?" if close else "--help lists them")
