"""Settings and the parts that read them. Each is declared once, and all else about it follows from there.

A *setting* is a dataclass field. The command and the library offer it, and refuse a value that fails its check. A run
records it wherever it has an effect, and its `Role` says what runs and reports make of it.

A *part* is one of the things that a setting chooses between, such as a precoder. It is handed only the settings that
it declares, so no setting can work and yet count as having no effect.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import InitVar, dataclass, field, fields, replace
from enum import Enum
from functools import cache, partial
from itertools import takewhile
from typing import Any, ClassVar, Self, TypeVar, cast

from cfbeam.errors import InputError, check_choice, check_flag, check_integer, check_number, suggestion

Values = Mapping[str, Any]
"""Settings by their dotted keys, such as `rf.chains`. A group's own choice is `rf.name`."""

Check = Callable[[str, Any], None]
Function = TypeVar("Function", bound=Callable[..., Any])
Kind = TypeVar("Kind", bound="Options")
Row = TypeVar("Row", bound="Part")


class Role(Enum):
    """What a setting is to a run."""

    CHANNELS = "decides the realizations, so runs are paired only if they agree in it"
    CONDITIONS = "is no part of a method, so methods are compared at one value of it"
    METHOD = "says which method a run is, and names it where there is no label"
    HARDWARE = "says what the method needs at an AP, so reports show it beside the label"
    PARAMETER = "tunes the method"
    COUNT = "says how many realizations are solved"
    OUTPUT = "says what a run's folder holds"
    NAME = "names a run or a file for the reader"
    MACHINE = "says how the work is done"
    HOUSEKEEPING = "is of no interest afterwards"

    @property
    def decides(self) -> bool:
        """Whether another value makes another run. If not, a stopped run may go on with it."""
        return self not in (Role.NAME, Role.MACHINE, Role.HOUSEKEEPING)


@dataclass(frozen=True)
class Setting:
    """What is declared of a setting.

    Attributes:
        default: Its value unless one is given.
        check: Raises an `InputError` for a bad value, given the setting's name.
        older: The value that runs had before it existed. That is the default, unless said otherwise.
        key: Its name within its dataclass's section, if that is not the field's.
        role: That of its dataclass, unless said otherwise.
        when: A condition on the values of all settings, without which it has no effect.
        parts: What it chooses between, if it is a choice.
        usual: What a value of `None` stands for, if that follows from the values of the other settings.
    """

    default: Any
    check: Check | None
    older: Any
    key: str = ""
    role: Role = Role.PARAMETER
    when: Callable[[Values], bool] = lambda values: True
    parts: "Parts[Any] | None" = None
    usual: Callable[[Values], Any] | None = None


def setting(default: Any, check: Check | None = None, **traits: Any) -> Any:
    """A dataclass field that is a setting, with some `traits` of `Setting`."""
    return field(default=default, metadata={"setting": {"check": check, "older": default} | traits})


def part_of(parts: "Parts[Any]", default: str, **traits: Any) -> Any:
    """A setting that chooses one of the `parts`."""
    return setting(default, parts.check, parts=parts, **traits)


@dataclass(frozen=True)
class Options:
    """A dataclass of settings under one `section`. Its fields may be further `Options`.

    It remembers which fields were written, because one that equals its default still overrides a named method.
    """

    section: ClassVar[str] = ""
    role: ClassVar[Role] = Role.PARAMETER
    _written: InitVar[tuple[str, ...]] = field(default=(), kw_only=True)

    def __new__(cls, *values: Any, **named: Any) -> Self:
        options = super().__new__(cls)
        by_position = [item.name for item in fields(cls)][: len(values)]
        # `dataclasses.replace` passes its changes first, then `_written`, and then the fields that it only copies.
        by_name = takewhile(lambda name: name != "_written", named)
        object.__setattr__(options, "_written", (*named.get("_written", ()), *by_position, *by_name))
        return options

    def __post_init__(self, _written: tuple[str, ...]) -> None:
        for name, own in _own_settings(type(self)).items():
            if own.check is not None:
                own.check(own.key.removesuffix(".name"), getattr(self, name))


def written_in(options: Options) -> dict[str, Any]:
    """The fields that were written when the `options` were made, by name."""
    return {name: getattr(options, name) for name in vars(options)["_written"]}


def as_options(given: object, usual: Kind) -> Kind:
    """A user's argument: an object of the `usual` one's class, a dictionary of changes to that one, or `None`."""
    kind = type(usual)
    if isinstance(given, kind):
        return given
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{kind.section}={given} is not valid; give {kind.__name__}(...), or a dictionary")
    known = [f"{kind.section}.{item.name}" for item in fields(kind)]
    for key in (f"{kind.section}.{name}" for name in given or {}):
        if key not in known:
            raise InputError(f"{key} is not a setting; {suggestion(key, known)}")
    return replace(usual, **given) if given else usual


def key_of(kind: type[Options], name: str) -> str:
    """The key of a field, such as `rf.name` for `mode`."""
    own = _own_settings(kind)
    return own[name].key if name in own else f"{kind.section}.{name}"


class _Handed(dict[str, Any]):
    def __missing__(self, key: str) -> Any:
        raise KeyError(f"this part does not declare {key}; add it to the part's `options` or `reads`")


@dataclass(frozen=True, kw_only=True)
class Part:
    """A search, a precoder, a rule or a mode.

    Attributes:
        options: The settings that are its own.
        reads: The keys of the others that it reads.
        settings: Their values, once it is chosen.
    """

    options: type[Options] | None = None
    reads: tuple[str, ...] = ()
    settings: Values = field(default_factory=_Handed)

    @property
    def keys(self) -> tuple[str, ...]:
        """Those of all the settings that it declares."""
        return (*self.reads, *(declared(self.options) if self.options else ()))

    def keys_under(self, values: Values) -> tuple[str, ...]:
        """Those of them that have an effect when all settings have these `values`."""
        return self.keys

    def given(self, values: Values) -> Self:
        """The part with those of the `values` that it declares."""
        return replace(self, settings=_Handed({key: values[key] for key in self.keys if key in values}))


class Parts(dict[str, Row]):
    """Parts of one kind, by name. `own` is the one that calls a user's function, if they may give one."""

    own: Row | None = None

    def check(self, name: str, value: object) -> None:
        """Require a value that chooses one."""
        if self.own is None or not callable(value):
            check_choice(name, value, self)

    def chosen(self, value: Any) -> Row:
        """The part that a value chooses. A user's function may still be its name, `MODULE.NAME`."""
        return self[value] if self.own is None or (isinstance(value, str) and value in self) else self.own


def kinds_in(kind: type[Options]) -> Iterator[type[Options]]:
    """A dataclass of settings, the options of the parts that it chooses between, and the same for those it holds."""
    yield kind
    for inner in (*_options_of_parts(kind), *_groups(kind).values()):
        yield from kinds_in(inner)


def declared(kind: type[Options]) -> dict[str, Setting]:
    """All of their settings, by key."""
    return {own.key: own for inner in kinds_in(kind) for own in _own_settings(inner).values()}


def settled(known: Mapping[str, Setting], values: Values) -> dict[str, Any]:
    """The `values` of the `known` settings, with the `usual` one in place of `None` where there is one."""
    return {**values} | {key: item.usual(values) for key, item in known.items() if item.usual and values[key] is None}


def in_effect(kinds: Iterable[type[Options]], read: Iterable[str], values: Values) -> set[str]:
    """The keys of the settings in these `kinds` that have an effect when all have these `values`.

    Those of a part's own options, and of a group with a choice such as `rf`, have one only if they are `read` from the
    start, or by a part that is chosen.
    """
    every = [inner for kind in kinds for inner in kinds_in(kind)]
    settings = {own.key: own for kind in every for own in _own_settings(kind).values()}
    of_parts = {inner for kind in every for inner in _options_of_parts(kind)}
    of_parts |= {kind for kind in every if f"{kind.section}.name" in settings}
    waiting = [*read, *(own.key for kind in every if kind not in of_parts for own in _own_settings(kind).values())]
    found = set()
    while waiting:
        if (key := waiting.pop()) not in found and key in settings and settings[key].when(values):
            found.add(key)
            if (parts := settings[key].parts) is not None:
                waiting += parts.chosen(values[key]).keys_under(values)
    return found


def values_of(options: Options) -> dict[str, Any]:
    """The values of all its settings, by key."""
    inner = (item for name in _groups(type(options)) for item in values_of(getattr(options, name)).items())
    return {own.key: getattr(options, name) for name, own in _own_settings(type(options)).items()} | dict(inner)


def build(kind: type[Kind], values: Values) -> Kind:
    """The dataclass with those of the `values` that are its own."""
    own = {name: values[item.key] for name, item in _own_settings(kind).items() if item.key in values}
    own |= {name: build(group, values) for name, group in _groups(kind).items()}
    return kind(**own)


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The dotted keys and the values of nested dictionaries."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def nest(values: Values) -> dict[str, Any]:
    """The reverse."""
    settings: dict[str, Any] = {}
    for key, value in values.items():
        *sections, name = key.split(".")
        inner = settings
        for section in sections:
            inner = inner.setdefault(section, {})
        inner[name] = list(value) if isinstance(value, tuple) else value
    return settings


def _once(function: Function) -> Function:
    return cast(Function, cache(function))


@_once
def _own_settings(kind: type[Options]) -> dict[str, Setting]:
    prefix, found = f"{kind.section}." if kind.section else "", {}
    for item in (item for item in fields(kind) if "setting" in item.metadata):
        traits = {"key": item.name, "role": kind.role} | item.metadata["setting"]
        found[item.name] = Setting(item.default, **traits | {"key": prefix + traits["key"]})
    return found


@_once
def _groups(kind: type[Options]) -> dict[str, type[Options]]:
    made: dict[str, Any] = {item.name: item.default_factory for item in fields(kind)}
    return {name: group for name, group in made.items() if isinstance(group, type) and issubclass(group, Options)}


def _options_of_parts(kind: type[Options]) -> list[type[Options]]:
    tables = (own.parts for own in _own_settings(kind).values() if own.parts is not None)
    return [part.options for parts in tables for part in (*parts.values(), parts.own) if part and part.options]


def choice(names: Iterable[str]) -> Check:
    """A check for one of the `names`."""
    return partial(check_choice, choices=names)


def integer(minimum: int = 1, maximum: float = math.inf) -> Check:
    """A check for a whole number in that range."""
    return partial(check_integer, minimum=minimum, maximum=maximum)


def number(low: float = -math.inf, high: float = math.inf) -> Check:
    """A check for a finite number in that range."""
    return partial(check_number, low=low, high=high)


def optional(check: Check) -> Check:
    """The same check, which also lets `None` pass."""
    return lambda name, value: None if value is None else check(name, value)


flag: Check = check_flag
