"""Pickling for objects that wrap a native one."""

from typing import Any

VERSION = 1


class Rebuilt:
    """Is pickled without its native part, which `_build` makes again from the plain `_arguments`."""

    _native: Any

    def _arguments(self) -> tuple[Any, ...]:
        raise NotImplementedError

    def _build(self, *arguments: Any) -> None:
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        attributes = {name: value for name, value in vars(self).items() if name != "_native"}
        return {"version": VERSION, "arguments": self._arguments(), "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > VERSION:
            raise ValueError(f"this {type(self).__name__} was pickled by a later release of parcq; upgrade")
        self._build(*state["arguments"])
        vars(self).update(state["attributes"])
