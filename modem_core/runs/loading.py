"""Assembling a run from the components that its file names."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from modem_core import contracts
from modem_core.classic.formats.orientation import on_grid
from modem_core.contracts import DataFormat, Grid, Method, Model, ModelFormat, ModelMapping, Survey
from modem_core.engine.dataset import Dataset
from modem_core.errors import InputError
from modem_core.formats.surface_file import read_surface
from modem_core.grids.terrain import rectangular, surface_of, with_surface, without_surface
from modem_core.posterior.settings import UncertaintyTable
from modem_core.registry import Registry, installed
from modem_core.runs.editing import edits_of
from modem_core.runs.misfit import Misfit
from modem_core.runs.properties import refuse_misspelt
from modem_core.runs.run import Run
from modem_core.runs.runfile import Place, RunFile
from modem_core.runs.tables import ModelTable, OutputTable, SurveyTable, Tables

_STAGES = ("properties", "scale", "space")


def load(path: str | PathLike[str] | None = None, *, registry: Registry | None = None, **tables: Any) -> Run:
    """Read a run file and everything that it names.

    Keyword arguments replace whole tables, and with no `path` they are the run. In them an object may stand
    for a component, a `Model` for a model file and a `Survey` for a data file.
    """
    registry = registry or installed()
    file = RunFile(registry) if path is None else RunFile.read(Path(path), registry)
    settings = file.validate(Tables, file.tables() | tables, ())
    model_table = file.validate(ModelTable, settings.model, ("model",))
    output = file.validate(OutputTable, settings.output, ("output",))

    surveys = [
        (place, *_survey_table(file, table, place)) for place, table in _each(settings.survey, "survey")
    ]
    if not surveys:
        raise file.fault(("survey",), "a run needs at least one [[survey]]")
    method = surveys[0][2]
    covariance = file.choose(
        contracts.Covariance, settings.covariance, ("covariance",), method.default_covariance
    )
    searches = {each.default_search for _, _, each in surveys}
    usual = searches.pop() if len(searches) == 1 else Method.default_search
    search = file.choose(contracts.Search, settings.search, ("search",), usual)
    scheduler = file.choose(contracts.Scheduler, settings.parallel, ("parallel",), "auto")
    mappings = _mappings(file, settings.mapping)
    default_observers = [name for name in ["report"] if name in registry.entries(contracts.Observer)]
    observers = default_observers if output.observers is None else output.observers

    grid = _grid(file, settings.grid, ("grid",), None)
    prior, model_format = _model(file, model_table, "prior", method, grid)
    with file.blaming(("model", "surface" if model_table.surface else "sea")):
        prior = _with_ground(prior, model_table)
    pairs = [_dataset(file, place, table, each, settings.solver, prior) for place, table, each in surveys]
    datasets = [dataset for dataset, _ in pairs]
    start = None if model_table.start is None else _model(file, model_table, "start", method, grid)[0]
    methods = [dataset.method for dataset in datasets]
    with file.blaming(("model", "prior")):
        refuse_misspelt(prior, methods)
    if start and (model_table.surface or model_table.sea):
        start = without_surface(start)
    with file.blaming(("mapping",)):
        for mapping in mappings:
            prior = mapping.complete(prior, [dataset.survey for dataset in datasets])
        refuse_misspelt(prior, methods)

    run = Run(
        prior=prior,
        start=prior,
        datasets=datasets,
        mappings=mappings,
        covariance=covariance,
        misfit=file.validate(Misfit, settings.misfit, ("misfit",)),
        search=search,
        scheduler=scheduler,
        observers=[file.choose(contracts.Observer, each, ("output", "observers")) for each in observers],
        folder=file.folder / output.folder.expanduser(),
        model_format=_holding(file, ModelFormat, model_format, prior),
        data_formats=[_holding(file, DataFormat, form, dataset.survey) for dataset, form in pairs],
        uncertainty=file.validate(UncertaintyTable, settings.uncertainty, ("uncertainty",)),
        file=file,
    )
    with file.blaming(("model", "start")):
        return replace(run, start=run.like_prior(start))


def _each(value: Any, key: str) -> list[tuple[Place, Any]]:
    """A table, or a list of them, with where each stands."""
    if isinstance(value, list | tuple):
        return [((key, index), table) for index, table in enumerate(value)]
    return [] if value is None else [((key,), value)]


def _survey_table(file: RunFile, table: Any, place: Place) -> tuple[SurveyTable, Method]:
    if not isinstance(table, Mapping):
        raise file.fault(place, "each survey is a table that begins with the line [[survey]]")
    keys = tuple(SurveyTable.model_fields)
    if "method" not in table:
        raise file.fault(place, "[survey] needs the key 'method'")
    options = {key: value for key, value in table.items() if key not in keys}
    method = table["method"]
    if isinstance(method, str | int | float | list | dict):
        with file.blaming((*place, "method")):
            component = file.registry.find(Method, str(method))
        method = file.validate(component, options, place, others=keys)
        table = {key: value for key, value in table.items() if key in keys}
    return file.validate(SurveyTable, table, place), method


def _mappings(file: RunFile, tables: Any) -> list[ModelMapping]:
    chosen = [file.choose(ModelMapping, table, place, "log") for place, table in _each(tables, "mapping")]
    scales = [mapping.name for mapping in chosen if mapping.stage == "scale"]
    if len(scales) > 1:
        raise file.fault(
            ("mapping", 0), f"{' and '.join(scales)} each set the scale of conductivity; keep one"
        )
    if not scales:
        chosen.append(file.choose(ModelMapping, "log", ("mapping",)))
    return sorted(chosen, key=lambda mapping: _STAGES.index(mapping.stage))


def _grid(file: RunFile, table: Any, place: Place, base: Grid | None) -> Grid | None:
    if table is None or isinstance(table, Grid):
        return table
    with file.blaming(place):
        return file.choose(contracts.GridMaker, table, place, "tensor").build(base)


def file_format(
    file: RunFile, base: type, choice: Any, place: Place, source: Any, method: Method
) -> tuple[Any, Any]:
    """Return the format in which to read `source`, and that in which to write results like it."""
    usual = method.default_model_format if base is ModelFormat else method.default_data_format
    recognised = (
        name
        for name, (form, _) in file.registry.entries(base).items()
        if (not form.methods or method.name in form.methods) and form.recognises(source)
    )
    reader = file.choose(base, choice, place, next(recognised, usual) if isinstance(source, Path) else usual)
    return reader, reader if reader.text else file.choose(base, None, place, usual)


def _holding(file: RunFile, base: type, form: Any, content: Model | Survey) -> Any:
    """The format, or HDF5 if the results would not fit it. That must not come out only at the end of a run."""
    return form if not hasattr(form, "holds") or form.holds(content) else file.choose(base, "hdf5", ())


def _model(
    file: RunFile, table: ModelTable, key: str, method: Method, grid: Grid | None
) -> tuple[Model, ModelFormat]:
    source = getattr(table, key)
    reader, writer = file_format(file, ModelFormat, table.format, ("model", "format"), source, method)
    with file.blaming(("model", key)):
        if isinstance(source, float):
            if grid is None:
                raise InputError("a uniform prior needs a [grid] table")
            return Model(grid, {"conductivity": np.full(grid.shape, 1 / source)}), writer
        model = reader.read(source, grid) if isinstance(source, Path) else source
        if grid is not None and not grid.matches(model.grid):
            raise InputError(f"the {key} model has a grid of its own, which is not that of the [grid] table")
        for name, values in model.properties.items():
            conducts = name.startswith("conductivity")
            if not np.all(np.isfinite(values)) or (conducts and np.any(values <= 0)):
                raise InputError(f"the {key} model's {name} must be finite{' and positive' * conducts}")
    return model, writer


def _with_ground(prior: Model, table: ModelTable) -> Model:
    choice = table.surface or (surface_of(prior) if table.sea else None)
    if choice is None or choice == "none":
        if table.sea:
            raise InputError(
                "`sea` needs a model with a `surface`; without one, the sea is cells of the prior"
            )
        return without_surface(prior) if choice else prior
    if isinstance(choice, Path):
        return with_surface(prior, read_surface(choice, rectangular(prior)), table.sea)
    return with_surface(prior, None if isinstance(choice, str) else choice, table.sea)


def _dataset(
    file: RunFile, place: Place, table: SurveyTable, method: Method, common_solver: Any, prior: Model
) -> tuple[Dataset, DataFormat]:
    own = table.solver is not None
    choice, where = (table.solver, (*place, "solver")) if own else (common_solver, ("solver",))
    solver = file.choose(contracts.Solver, choice, where, method.default_solver)
    reader, writer = file_format(file, DataFormat, table.format, (*place, "format"), table.data, method)
    with file.blaming((*place, "data")):
        survey = table.data
        if not isinstance(survey, Survey):
            survey = reader.read(survey, method, file.registry.data_types(method.name))
        survey = on_grid(survey, prior.grid)
        if edits := edits_of(file, place, table.edits, survey):
            survey = edits.data.subset(edits.kept)
        finite = np.isfinite(survey.values)
        if not np.all(finite):
            raise survey.fault(int(np.argmin(finite)), "the value is not a finite number")
    grid = _grid(file, table.grid, (*place, "grid"), prior.grid)
    return Dataset(method, survey, solver, table.weight, grid, edits), writer
