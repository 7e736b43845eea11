"""Frozen, validated groups of settings, with errors worded for users."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from distoi.support.errors import InputError
from distoi.support.wording import suggest

_NUMBER = re.compile(r"\s*[-+]?\.?\d[\d.eE+-]*\s*")


def refuse_unknown(table: Iterable[str], known: Collection[str], where: str) -> None:
    for name in table:
        if name not in known:
            raise InputError(f"{where}unknown setting '{name}'. {suggest(name, dict.fromkeys(known))}")


class Options(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    #: Settings that say how or where to compute, and so may change under stored results.
    execution: ClassVar[frozenset[str]] = frozenset()
    #: Settings whose text keeps its letter case.
    verbatim: ClassVar[frozenset[str]] = frozenset()
    #: Ways to say one thing. Where one is given, a store's value for another is not kept.
    alternatives: ClassVar[frozenset[str]] = frozenset()
    #: For a setting that is newer than some stores and whose default does something new: the value that does not.
    former_behaviour: ClassVar[Mapping[str, Any]] = {}

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, given: Any) -> Any:
        return {name: cls._tidy_value(name, value) for name, value in given.items()}

    @classmethod
    def _tidy_value(cls, name: str, value: Any) -> Any:
        if hasattr(value, "item") and not hasattr(value, "unit") and getattr(value, "ndim", None) == 0:
            value = value.item()
        if isinstance(value, str) and name not in cls.verbatim:
            return value.strip().lower()
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            return int(value)  # 5.0 restarts are 5; a float setting turns it back
        return value

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return {name: field.default for name, field in cls.model_fields.items() if not field.is_required()}

    @classmethod
    def values_in_older_stores(cls) -> dict[str, Any]:
        """What a store that lacks a setting was in effect made with."""
        return cls.defaults() | dict(cls.former_behaviour)

    @classmethod
    def parse(cls, given: Mapping[str, Any], where: str) -> Self:
        """Validate `given`. `where` opens the message of any error."""
        refuse_unknown(given, cls.model_fields, f"{where}: ")
        try:
            return cls.model_validate(dict(given))
        except ValidationError as error:
            problems = error.errors()
        place = problems[0]["loc"][:1]
        reasons = [
            problem["msg"].removeprefix("Value error, ").replace("Input should be", "it must be")
            for problem in problems
            if problem["loc"][:1] == place
        ]
        reason = ", or ".join(dict.fromkeys(reasons))
        if not place:
            raise InputError(f"{where}: {reason}.")
        if place[0] not in given:
            raise InputError(f"{where}: '{place[0]}' is missing. Add it.")
        value = given[str(place[0])]
        is_quoted = (
            isinstance(value, str) and problems[0]["type"] in ("int_type", "float_type") and _NUMBER.fullmatch(value)
        )
        remedy = " Write the number without quotes." if is_quoted else ""
        raise InputError(f"{where}: {place[0]} = {value!r} is not valid: {reason}.{remedy}")
