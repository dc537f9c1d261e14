"""Decide whether a study shows recorded runs or makes its own, and with which parameters."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from obk.core.errors import InputError
from obk.core.resources import DATA, home
from obk.workbook import context
from obk.workbook.measuring.lineup import Lineup
from obk.workbook.parameters import VIEWS, read_parameter
from obk.workbook.recording import provenance
from obk.workbook.recording.records import NotRecorded, Record, Records, plain
from obk.workbook.showing import notices

RECORDED = DATA / "results"
"""The folder of the records that ship with obk."""


@dataclass(frozen=True)
class Parameters:
    """A notebook's parameters, as it gives them.

    Attributes
    ----------
    given
        The value of each, where None stands for the profile's.
    quick, paper
        The values of each profile.
    """

    given: dict[str, Any]
    quick: dict[str, Any]
    paper: dict[str, Any]

    def under(self, profile: str) -> dict[str, Any]:
        """Fill in the parameters that are None.

        Returns
        -------
        dict
            The values under this profile, not yet checked.
        """
        defaults = self.paper if profile == "paper" else self.quick
        return {
            name: defaults.get(name) if value is None else value
            for name, value in self.given.items()
        }


@dataclass(frozen=True)
class Settings:
    """What a study works with.

    Attributes
    ----------
    values
        The checked value of each parameter.
    records
        The runs that it shows or adds to. Their index names the profile.
    out
        The folder that it writes to, if any.
    is_replay
        Whether it shows recorded runs, and makes none.
    changes
        How its own runs differ from the recorded ones, as `notices.changes` lists that.
    """

    values: dict[str, Any]
    records: Records
    out: Path | None
    is_replay: bool
    changes: list[str] | None = None


def choose_settings(
    notebook: str, profile: str, out: Path | None, parameters: Parameters, lineup: Lineup
) -> Settings:
    """Choose between the records that a command replays, those that ship with obk, and new runs.

    Parameters
    ----------
    notebook, profile, out
        As in `Study`.
    parameters
        The notebook's other parameters.
    lineup
        The methods among the parameters are entered here.

    Returns
    -------
    Settings
        Those of a replay, or of new runs. The profile "recorded" becomes "quick" if a parameter or
        a user's method is not the recorded one.

    Raises
    ------
    InputError
        If a parameter cannot have its value, or there are no finished records to replay.
    """
    replay_from = context.current().replay_from
    if replay_from is not None:
        replayed = Records(replay_from, notebook)
        if replayed.index["parameters"] is None:
            raise NotRecorded(f"no execution of {notebook} has finished")
        values = _replayed_values(parameters, replayed.index, given_names=())
        return Settings(values, replayed, out=None, is_replay=True)

    shipped = Records(RECORDED, notebook)
    if profile == "recorded":
        if notices.changes(shipped.index, _new_index("paper", parameters, lineup)) == []:
            values = _replayed_values(parameters, shipped.index, given_names=VIEWS)
            return Settings(values, shipped, out, is_replay=True)
        profile = "quick"

    if out is None:
        out = home() / "results" / profile
    index = _new_index(profile, parameters, lineup)
    records = Records(out / "records", notebook, plain(index))
    changes = notices.changes(shipped.index, index)
    return Settings(index["parameters"], records, out, is_replay=False, changes=changes)


def _new_index(profile: str, parameters: Parameters, lineup: Lineup) -> Record:
    """The start of the index of a new execution. It holds methods by their labels."""
    values = {}
    for name, value in parameters.under(profile).items():
        values[name] = read_parameter(name, value)

    own_code = {}
    if values.get("methods"):
        values["methods"] = lineup.labels(values["methods"])
        for label in values["methods"]:
            if not lineup.specs[label].built_in:
                own_code[label] = provenance.own_code(lineup.specs[label])
    if values.get("matrices"):
        values["matrices"] = lineup.matrix_names(values["matrices"])
    return {"profile": profile, "parameters": values, "own_code": own_code}


def _replayed_values(
    parameters: Parameters, index: Record, given_names: tuple[str, ...]
) -> dict[str, Any]:
    """The recorded values, but for `given_names` and those that `obk figures` was asked for."""
    view = context.current().request.view
    recorded = index["parameters"]
    values = {}
    for name, given in parameters.under(index["profile"]).items():
        if name in view:
            values[name] = read_parameter(name, view[name])
        elif name in recorded and name not in given_names:
            values[name] = _read_recorded(name, recorded[name])
        else:
            values[name] = read_parameter(name, given)
    return values


def _read_recorded(name: str, value: Any) -> Any:
    """Records must open even if they hold a value that a new run may not have, as alpha = 2."""
    try:
        return read_parameter(name, value)
    except InputError:
        return value
