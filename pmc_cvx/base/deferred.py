"""Fields of a dataclass whose value is built only when it is asked for."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, Generic, TypeVar

from pmc_cvx.base.arrays import Shape, read_only
from pmc_cvx.base.limits import check_cells

Value = TypeVar("Value")


class Deferred(ABC):
    """A compact form of a matrix."""

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """The shape of the matrix."""

    @abstractmethod
    def build(self) -> Any:
        """Return the dense matrix."""

    @cached_property
    def value(self) -> Any:
        """The dense matrix, which is built once, within the limit on cells."""
        check_cells(self.shape, "As a dense matrix, this")
        built = self.build()
        if not hasattr(built, "flat"):
            return built
        return read_only(built)

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name != "value"}


class Later:
    """A value that is dear to compute. A pickle holds the value."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._function, self._arguments = function, arguments

    @cached_property
    def value(self) -> Any:
        """The function's result, which is computed once."""
        return self._function(*self._arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return copy, (self.value,)


class OnDemand(Generic[Value]):
    """A field that may be given a `Deferred` or a `Later`, and then reads as its value.

    ``vars(instance)`` has what it was given.
    """

    def __init__(self, *default: Any) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None and not self._default:
            raise AttributeError(self._name)  # That tells `dataclass` that there is no default.
        given = ({} if instance is None else vars(instance)).get(self._name, *self._default)
        return given.value if isinstance(given, Deferred | Later) else given

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self._name] = value


def replace_fields(instance: Value, **changes: Any) -> Value:
    """Do what `dataclasses.replace` does, without building what is deferred."""
    given = vars(instance)
    names = instance.__dataclass_fields__  # type: ignore[attr-defined]
    return type(instance)(**{name: given[name] for name in names if name in given} | changes)
