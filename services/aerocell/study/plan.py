"""What a study runs, and the journal that lets it resume."""

import json
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError, model_validator

from aerocell import fields
from aerocell.errors import InputError, describe
from aerocell.files import Source, write_atomically
from aerocell.rrm.problem import check_network
from aerocell.scenario import Scenario
from aerocell.study.drops import Row, Task, scheme_label

RELEASE = metadata.version("aerocell")

_Error = Annotated[fields.Number, Field(ge=0, le=30)]


class Study(fields.Document):
    """The settings that reproduce a study.

    Attributes:
        release: the one with which it was begun.
        solver_drops: for the cvxpy schemes, which take a hundred times as long.
        csi_error_db: in the figures against the number of UAVs.
        error_sweep_db: for the figure against map error, at `focus_uavs`.
    """

    version: Literal[1] = 1
    release: str = RELEASE
    scenario: Scenario
    schemes: list[str] = Field(min_length=1)
    uavs: list[Annotated[int, Field(ge=1)]] = Field(min_length=1)
    drops: int = Field(ge=1, le=100_000)
    solver_drops: int = Field(ge=1)
    csi_error_db: _Error = 0.0
    error_sweep_db: list[_Error] = Field(default_factory=list)

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        fields.check_unique("schemes", map(scheme_label, self.schemes))
        radio, orus = self.scenario.radio.build(), self.scenario.orus.count
        check_network(max(self.uavs), orus, radio)
        if self.scenario.orus.sites or self.scenario.uavs.missions or self.scenario.city:
            raise ValueError(
                "scenario: a study draws its positions, so it takes no sites, missions or city"
            )
        return self

    @property
    def focus_uavs(self) -> int:
        """The number of UAVs for the figures that show just one: the nearest to the scenario's."""
        return min(self.uavs, key=lambda uavs: abs(uavs - self.scenario.uavs.count))

    def drops_of(self, scheme: str) -> int:
        return min(self.drops, self.solver_drops) if scheme.endswith("+tp") else self.drops

    def tasks(self) -> list[Task]:
        """Drop by drop, so that an interrupted run has covered every point alike."""
        points = [(uavs, self.csi_error_db) for uavs in self.uavs]
        points += [(self.focus_uavs, error_db) for error_db in self.error_sweep_db]
        return [
            Task(scheme, uavs, error_db, drop)
            for drop in range(self.drops)
            for uavs, error_db in dict.fromkeys(points)
            for scheme in self.schemes
            if drop < self.drops_of(scheme)
        ]


def read_study(path: Path) -> Study:
    source = Source.read(path)
    try:
        return Study.model_validate(source.json())
    except ValidationError as error:
        raise source.error(describe(error)) from None


_ROW = TypeAdapter(Row)


class Journal:
    """The finished rows of an output folder, one JSON line each, written as they arrive."""

    def __init__(self, folder: Path, study: Study) -> None:
        settings, self._path = folder / "settings.json", folder / "journal.jsonl"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--out {folder}: {error.strerror}") from None
        self.rows = {row.task: row for row in self._read()} if self._path.exists() else {}
        self.release = RELEASE
        if self.rows:
            earlier = read_study(settings)
            if earlier.scenario != study.scenario:
                raise InputError(
                    f"--out {folder}: holds a study of another scenario or seed; choose another one"
                )
            self.release = earlier.release
        written = study.model_copy(update={"release": self.release})
        write_atomically(settings, written.model_dump_json(indent=2).encode() + b"\n")
        self._needs_line_end = self._path.exists()

    def _read(self) -> Iterator[Row]:
        with self._path.open("rb") as file:
            for line in file:
                try:
                    row = _ROW.validate_json(line, strict=True)
                except ValidationError:
                    continue  # cut short by an interruption, or damaged; that drop runs again
                if (
                    row.se
                    and np.isfinite(
                        [row.task.csi_error_db, *row.quality, row.runtime_ms, *row.se]
                    ).all()
                ):
                    yield row

    def add(self, row: Row) -> None:
        try:
            with self._path.open("a") as file:
                file.write("\n" * self._needs_line_end + json.dumps(row) + "\n")
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written: {error.strerror}") from None
        self.rows[row.task], self._needs_line_end = row, False
