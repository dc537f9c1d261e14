"""A notebook's parameters under a profile, and how they differ from the recorded ones."""

from dataclasses import dataclass
from typing import Any

from obk.core.errors import InputError
from obk.workbook import context
from obk.workbook.measuring.lineup import Lineup
from obk.workbook.parameters import VIEWS, read_parameter
from obk.workbook.recording.contents import digest
from obk.workbook.recording.records import Record, plain
from obk.workbook.showing.notices import Changes


@dataclass(frozen=True)
class Parameters:
    """A notebook's parameters as it gives them, and each profile's values for any None."""

    given: dict[str, Any]
    quick: dict[str, Any]
    paper: dict[str, Any]

    def _under(self, profile: str) -> dict[str, Any]:
        defaults = self.paper if profile == "paper" else self.quick
        return {
            name: defaults.get(name) if value is None else value
            for name, value in self.given.items()
        }

    def new_index(self, profile: str, lineup: Lineup) -> Record:
        """The start of the index of a new execution, which holds each method by its label."""
        values = {name: read_parameter(name, value) for name, value in self._under(profile).items()}
        if values.get("matrices"):
            values["matrices"] = lineup.matrix_names(values["matrices"])
        if values.get("methods"):
            values["methods"] = lineup.labels(values["methods"])
        own_code = {
            label: digest(spec.target) for label, spec in lineup.specs.items() if not spec.built_in
        }
        return {"profile": profile, "parameters": values, "own_code": own_code}

    def as_recorded(self, index: Record, but: tuple[str, ...] = ()) -> dict[str, Any]:
        """The values in an index, `but` for some, and for those that `obk figures` was given."""
        view = context.current().request.view
        recorded = {name: value for name, value in index["parameters"].items() if name not in but}
        given = self._under(index["profile"])
        return {name: _read_leniently(name, (given | recorded | view)[name]) for name in given}


def changes(recorded: Record, fresh: Record) -> Changes | None:
    """How one index differs from the recorded one in what it runs, or None if none is recorded."""
    if recorded["parameters"] is None:
        return None
    pairs = {
        name: (value, recorded["parameters"].get(name))
        for name, value in plain(fresh["parameters"]).items()
        if name not in VIEWS
    }
    for label in fresh["own_code"].keys() & recorded.get("own_code", {}).keys():
        pairs[f"the code of {label}"] = (fresh["own_code"][label], recorded["own_code"][label])
    return {name: (here, there) for name, (here, there) in pairs.items() if here != there}


def _read_leniently(name: str, value: Any) -> Any:
    """Records must open even if they hold a value that a new run may not have, as alpha = 2."""
    try:
        return read_parameter(name, value)
    except InputError:
        return value
