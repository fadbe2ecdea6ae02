"""From the keywords of `solve` and `evaluate` to a `Method`."""

import difflib
import os
from collections.abc import Collection, Mapping
from typing import Any

from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.errors import InputError, note_once, suggestion, warn
from cfbeam.methods.codebook import CodebookOptions, with_codebook
from cfbeam.methods.files import CONF, find_method, method_with_bases
from cfbeam.methods.functions import look_in
from cfbeam.methods.loading import load_method, named_functions
from cfbeam.methods.method import Method
from cfbeam.methods.options import STAGES, MethodOptions
from cfbeam.settings import Options, Values, build, declared, flatten, key_of, kinds_in, nest, values_of, written_in

ESTIMATORS_ARRAY = ("csi.rows", "csi.polarizations")
"""The fields of `CSI` that are no settings of a run."""


class _Usual:
    def __init__(self, key: str) -> None:
        self.key = key

    def __repr__(self) -> str:
        return repr(declared(MethodOptions)[self.key].default)


def usual(key: str) -> Any:
    """The default of a keyword: the value of that setting in the named method, or else the setting's own default."""
    return _Usual(key)


def given_keywords(listed: Mapping[str, Any], extra: Mapping[str, Any]) -> dict[str, Any]:
    """Those that a verb lists and that were given, and the `extra` ones: `params`, or the options of a part."""
    heads = {key.partition(".")[0] for key in declared(MethodOptions)} - set(MethodOptions.__dataclass_fields__)
    for name in extra.keys() - heads - {"params"}:
        close = difflib.get_close_matches(name, [*listed, *heads, "params"], 1)
        remedy = f"did you mean {close[0]}?" if close else "its docstring lists them"
        remedy = "give it to draw_channels or load_channels" if name == "blocks" else remedy
        raise InputError(f"{name} is no argument of this function; {remedy}")
    return {name: value for name, value in {**listed, **extra}.items() if not isinstance(value, _Usual)}


def method_for(
    channels: Channels,
    keywords: Mapping[str, Any],
    named: str | os.PathLike[str] | None = None,
    shared: Mapping[str, Any] | None = None,
) -> Method:
    """The `named` method, changed by the `keywords` that were given. It warns of a setting without effect.

    Keywords that are `shared` with other methods give way to its own, and need have no effect on this one.
    """
    shared = shared or {}
    matrix, its_own = {**shared, **keywords}.get("codebook"), _as_settings(keywords)
    typed = _as_settings(shared) | its_own
    shape = {key.removeprefix("csi."): typed.pop(key) for key in ESTIMATORS_ARRAY if key in typed}
    written, own = ({}, False) if named is None else _in_file(named)
    values = written | typed | {"blocks": channels.blocks}
    if callable(algo := values.get("algo.name")) or (isinstance(algo, str) and "." in algo):
        values |= {"algo.name": "custom", "algo.function": algo}
    values |= nest({key: value for key, value in values.items() if key.startswith("params.")})
    among_others = "params" in shared and "params" not in keywords
    method, _ = load_method(values, matrix, Array(**shape) if shape else None, among_others)
    if matrix is None and any(key.startswith("codebook.") for key in written):
        book = build(CodebookOptions, written)
        assumed = book.array(channels.array)
        method, _, doubts = with_codebook(method, book, assumed, channels.array, channels.network.antennas)
        for doubt in doubts:
            warn(doubt)
    idle = [key for key in _idle(method, typed) if key in its_own or key not in typed]
    for key in idle + ["codebook"] * (keywords.get("codebook") is not None and method.codebook is None):
        if own or key in typed or key not in written:  # A user cannot leave out what a built-in method says.
            warn(f"{key.removesuffix('.name')} has no effect with these options; {_remedy(key, values)}")
    for group in (group for group in keywords.values() if isinstance(group, Options)):
        _note_what_stays(group, written)
    return method


def check_shared(shared: Mapping[str, Any], methods: list[Method]) -> None:
    """Warn of those keywords that have an effect on none of the `methods`."""
    typed = _as_settings(shared)
    idle = [key for key in typed if all(key in _idle(method, typed) for method in methods)]
    if shared.get("codebook") is not None and all(method.codebook is None for method in methods):
        idle.append("codebook")
    if shared.get("params") and not any(method.functions for method in methods):
        idle.append("params")
    for key in idle:
        warn(f"{key.removesuffix('.name')} has no effect on any of these methods; {_remedy(key, typed)}")


def _note_what_stays(group: Options, of_method: Values) -> None:
    """Say where an object shows a default, and the named method's value holds. Earlier releases took the default."""
    named = written_in(group)
    for key, default in values_of(group).items():
        name = "mode" if key.endswith(".name") else key.partition(".")[2]
        only_tunes = name == "mode" and named  # As in Clusters(aps=2), which has always kept the method's mode.
        if name not in named and not only_tunes and of_method.get(key, default) != default:
            kind = type(group).__name__
            note_once(f"{kind}(...) does not name {name}, so the method's {name}={of_method[key]} stays")


def _idle(method: Method, typed: Values) -> list[str]:
    """The keys of the settings that were given and have no effect.

    One at its default is harmless, unless it is all that was said of a group, as in `Clusters(aps=4)`.
    """
    found = []
    for key, item in declared(MethodOptions).items():
        changed = method.given.get(key, item.default) != item.default
        alone = key in typed and _choice_of(key) in (*STAGES, "power.name") and _choice_of(key) not in typed
        if key not in method.settings and (changed or alone):
            found.append(key)
    return found


def _choice_of(key: str) -> str:
    return f"{key.partition('.')[0]}.name"


def _remedy(key: str, values: Values) -> str:
    """For a setting without effect: the choice of its group that would read it, if that is not the one made."""
    group, choice = key.partition(".")[0], declared(MethodOptions).get(_choice_of(key))
    readers = [name for name, part in ((choice and choice.parts) or {}).items() if key in part.keys]
    if not readers or group == "algo" or values.get(_choice_of(key)) in readers:
        return "leave it out"
    return f"leave it out, or give {group} the mode {' or '.join(readers)}"


def _as_settings(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords by their settings' keys. A group is given as its dataclass, as a dictionary, or by its choice alone."""
    known, values = declared(MethodOptions), dict[str, Any]()
    groups = {kind.section: kind for kind in reversed(list(kinds_in(MethodOptions)))}
    for name, value in keywords.items():
        if name == "codebook":  # It is a matrix, and no setting.
            continue
        if name in groups and isinstance(value, groups[name]):
            value = written_in(value)
        if isinstance(value, Mapping) and name == "params":
            values |= dict(flatten(value, "params."))
        elif isinstance(value, Mapping) and name in groups:
            keys = {field: key_of(groups[name], field) for field in value}
            if len(set(keys.values())) < len(keys):
                raise InputError(f"{name} has both mode and name, which are one setting; give only one")
            values |= {_known(keys[field], [*known, *ESTIMATORS_ARRAY]): inner for field, inner in value.items()}
        elif key := next((key for key in (name, f"{name}.name", f"algo.{name}") if key in known), None):
            values |= {} if name == "model" and value is None else {key: value}
        elif value is not None:
            form = f"{groups[name].__name__}(...) or " if name in groups else ""
            raise InputError(f"{name}={value} is not valid; give its options as {form}a dictionary")
    return values


def _known(key: str, known: Collection[str]) -> str:
    if key not in known and not key.startswith("params."):
        raise InputError(f"{key} is not a setting; {suggestion(key, known)}")
    return key


def _in_file(named: str | os.PathLike[str]) -> tuple[dict[str, Any], bool]:
    """A named method's settings, and whether its file is the user's own."""
    path, values = find_method(named), dict[str, Any]()
    known = declared(MethodOptions) | declared(CodebookOptions)
    sections = {key.partition(".")[0] for key in known} | {"params"}
    if (written := method_with_bases(path)).keys() == {"label"}:
        warn(f"{path} holds only a label, so this method is the default one; save your settings in it")
    for key, value in written.items():
        head = key.partition(".")[0]
        if difflib.get_close_matches(head, sections, 1, 0.8):  # A misspelt one is refused.
            values[_known(f"{key}.name" if f"{key}.name" in known else key, known)] = value
        elif key != "label":
            warn(
                f"{key} in {path} has no effect here, since solve reads only how beams and precoders are designed; "
                "if it describes the channels, give it to draw_channels or load_channels"
            )
    if named_functions(values) or "." in str(values.get("algo.name")):
        look_in([path.parent, *[path.parent.parent] * (path.parent.name == "method")])
    return values, path.parent.parent != CONF
