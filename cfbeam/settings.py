"""A setting is one field of a dataclass, declared with `setting`. All else about it follows from there.

The command offers it, with its default, and refuses a value that fails its check. A run records it wherever it has
an effect, and is another run if it differs. Reports give it a column, and a value without effect is pointed out.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cache, partial
from typing import Any, ClassVar, TypeVar, cast

from cfbeam.errors import check_choice, check_flag, check_integer, check_number

Values = Mapping[str, Any]
"""Settings by their dotted keys, such as `rf.chains`. A group's own choice is `rf.name`."""

Check = Callable[[str, Any], None]
Function = TypeVar("Function", bound=Callable[..., Any])
Kind = TypeVar("Kind", bound="Options")


@dataclass(frozen=True)
class Setting:
    """What is declared of a setting.

    Attributes:
        default: Its value unless one is given.
        check: Raises an `InputError` for a bad value, given the setting's name.
        older: The value that runs had before it existed. That is the default, unless said otherwise.
        key: Its name within its dataclass's section, if that is not the field's.
        when: Whether it has an effect, given all settings.
        if_read: Whether it has one only if a chosen search, precoder or rule lists it in its `reads`.
        decides: False if it cannot change a result. A run may then go on with another value.
    """

    default: Any
    check: Check | None
    older: Any
    key: str = ""
    when: Callable[[Values], bool] = lambda values: True
    if_read: bool = False
    decides: bool = True


def setting(default: Any, check: Check | None = None, **traits: Any) -> Any:
    """A dataclass field that is a setting, with some `traits` of `Setting`."""
    return field(default=default, metadata={"setting": Setting(default, check, **{"older": default} | traits)})


class Options:
    """A dataclass of settings under one `section`. Its fields may be further `Options`."""

    section: ClassVar[str] = ""
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __post_init__(self) -> None:
        for name, own in _own_settings(type(self)).items():
            if own.check is not None:
                own.check(own.key.removesuffix(".name"), getattr(self, name))


def declared(kind: type[Options]) -> dict[str, Setting]:
    """All settings of a dataclass, by key."""
    inner = (item for part in _parts(kind).values() for item in declared(part).items())
    return {own.key: own for own in _own_settings(kind).values()} | dict(inner)


def values_of(options: Options) -> dict[str, Any]:
    """The values of all its settings, by key."""
    inner = (item for name in _parts(type(options)) for item in values_of(getattr(options, name)).items())
    return {own.key: getattr(options, name) for name, own in _own_settings(type(options)).items()} | dict(inner)


def build(kind: type[Kind], values: Values, **others: Any) -> Kind:
    """The dataclass with those of the `values` that are its own, and `others` for any of its fields."""
    own = {name: values[item.key] for name, item in _own_settings(kind).items() if item.key in values}
    return kind(**own | {name: build(part, values) for name, part in _parts(kind).items()} | others)


def _once(function: Function) -> Function:
    return cast(Function, cache(function))


@_once
def _own_settings(kind: type[Options]) -> dict[str, Setting]:
    found = {item.name: item.metadata["setting"] for item in fields(kind) if "setting" in item.metadata}
    prefix = f"{kind.section}." if kind.section else ""
    return {name: replace(own, key=prefix + (own.key or name)) for name, own in found.items()}


@_once
def _parts(kind: type[Options]) -> dict[str, type[Options]]:
    made: dict[str, Any] = {item.name: item.default_factory for item in fields(kind)}
    return {name: part for name, part in made.items() if isinstance(part, type) and issubclass(part, Options)}


def choice(names: Iterable[str], or_function: bool = False) -> Check:
    """A check for one of the `names`, which may still grow, or else for a user's function."""
    return lambda name, value: None if or_function and callable(value) else check_choice(name, value, names)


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
