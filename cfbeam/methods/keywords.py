"""From the keywords of `solve` and `evaluate` to a `Method`."""

import difflib
import os
from collections.abc import Mapping
from typing import Any

from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.estimation import CSI
from cfbeam.errors import InputError, suggestion, warn
from cfbeam.method import Method, MethodOptions
from cfbeam.methods.codebook import CodebookOptions, with_codebook
from cfbeam.methods.files import CONF, find_method, method_with_bases
from cfbeam.methods.functions import look_in
from cfbeam.methods.loading import load_method, named_functions
from cfbeam.serving.clusters import Clusters
from cfbeam.serving.power import Power
from cfbeam.serving.rf import RF
from cfbeam.settings import Values, build, declared, flatten, kinds_in, nest, values_of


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


def method_for(channels: Channels, keywords: Mapping[str, Any], named: str | os.PathLike[str] | None = None) -> Method:
    """The `named` method, changed by the `keywords` that were given. It warns of a setting without effect."""
    matrix, csi = keywords["codebook"], keywords.get("csi")
    typed = _as_settings({name: value for name, value in keywords.items() if name != "codebook"})
    written, own = ({}, False) if named is None else _in_file(named)
    for name in (name for name, group in keywords.items() if _tunes_only(group) and f"{name}.name" in written):
        del typed[f"{name}.name"]
    values = written | typed | {"blocks": channels.blocks}
    if callable(algo := values.get("algo.name")) or (isinstance(algo, str) and "." in algo):
        values |= {"algo.name": "custom", "algo.function": algo}
    values |= nest({key: value for key, value in values.items() if key.startswith("params.")})
    array = (
        Array(csi.rows, csi.polarizations) if isinstance(csi, CSI) and (csi.rows, csi.polarizations) != (1, 1) else None
    )
    method, _ = load_method(values, matrix, array)
    if matrix is None and any(key.startswith("codebook.") for key in written):
        book = build(CodebookOptions, written)
        assumed = book.array(channels.array)
        method, _, doubts = with_codebook(method, book, assumed, channels.array, channels.network.antennas)
        for doubt in doubts:
            warn(doubt)
    for key in method.idle + ["codebook"] * (matrix is not None and method.codebook is None):
        if own or key in typed or key not in written:  # A user cannot leave out what a built-in method says.
            warn(f"{key.removesuffix('.name')} has no effect with these options; leave it out")
    return method


def _tunes_only(group: object) -> bool:
    """Whether a group, such as `RF(chains=3)`, has options but no choice. It then keeps that of a named method."""
    return isinstance(group, RF | Clusters | Power) and group.mode == type(group).mode and group != type(group)()


def _as_settings(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords by their settings' keys. A group is given as its dataclass, as a dictionary, or by its choice alone."""
    known, values = declared(MethodOptions), dict[str, Any]()
    groups = {kind.section: kind for kind in kinds_in(MethodOptions)}
    for name, value in keywords.items():
        if name in groups and isinstance(value, groups[name]):
            values |= values_of(value)
        elif isinstance(value, Mapping) and (name in groups or name == "params"):
            values |= {_known(key, known): inner for key, inner in flatten(value, f"{name}.")}
        elif key := next((key for key in (name, f"{name}.name", f"algo.{name}") if key in known), None):
            values |= {} if value is None and known[key].default is None else {key: value}
        elif value is not None:
            form = f"{groups[name].__name__}(...) or " if name in groups else ""
            raise InputError(f"{name}={value} is not valid; give its options as {form}a dictionary")
    return values


def _known(key: str, known: Values) -> str:
    if key not in known and not key.startswith("params."):
        raise InputError(f"{key} is not a setting; {suggestion(key, known)}")
    return key


def _in_file(named: str | os.PathLike[str]) -> tuple[dict[str, Any], bool]:
    """A named method's settings, and whether its file is the user's own."""
    path, values = find_method(named), dict[str, Any]()
    known = declared(MethodOptions) | declared(CodebookOptions)
    sections = {key.partition(".")[0] for key in known} | {"params"}
    if (written := method_with_bases(path)).keys() == {"label"}:
        warn(f"{path} holds no settings, so this method is the default one; save your own in it")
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
