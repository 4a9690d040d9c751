"""Runs the soft-error analysis that a project asks for. Its options are those of `sser.analyze`."""

import inspect
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any, get_type_hints

from pydantic import BaseModel, ValidationError, create_model

from sser.engine.analysis import analyze_design, split_options
from sser.engine.design import Paths, load_design
from sser.engine.settings import Settings
from sser.errors import InputError
from sser.files import PathLike
from sser.fmeda.project import Entry, Project
from sser.fmeda.run_results import Progress, RunResult, usable_result
from sser.fmeda.schema import Element, Texts
from sser.formats.project import Table, beside, explain

_ONE_FILE = PathLike | None


def analyse_netlist(
    netlists: list[Path], owner: Entry[Element], project: Project, on_progress: Progress
) -> RunResult:
    options = _checked_options(owner, project)
    if not options.keys() & {"relative_flux", "altitude_m"}:
        options["relative_flux"] = project.settings.soft_errors.relative_flux
    try:
        result = analyze_design(*split_options(netlists, options), on_progress)
        return usable_result(result.to_dict())
    except InputError as error:
        if error.path is not None:
            raise
        raise owner.error(error.cause, "options" if owner.item.options else "netlist") from None


def _option_types() -> dict[str, Any]:
    settings, design = get_type_hints(Settings), get_type_hints(load_design)
    keywords = [
        p.name for p in inspect.signature(load_design).parameters.values() if p.kind is p.KEYWORD_ONLY
    ]
    return {field.name: settings[field.name] for field in fields(Settings)} | {
        name: design[name] for name in keywords
    }


def _checked_options(owner: Entry[Element], project: Project) -> dict[str, Any]:
    """Before the engine sees them, so that a wrong one is refused with its line."""
    types = _option_types()
    in_toml = [(_ONE_FILE, str), (Paths, Texts), (tuple[str, ...], Texts), (Iterable[str], Texts)]
    keys: dict[str, Any] = {
        name: (next((plain for kind, plain in in_toml if kind == hint), hint), None)
        for name, hint in types.items()
    }
    model: type[BaseModel] = create_model("Options", __base__=Table, **keys)
    try:
        checked = model.model_validate(owner.item.options)
    except ValidationError as invalid:
        cause, place = explain(invalid, model, owner.item.options)
        raise owner.error(cause, "options", *place) from None
    options = {name: getattr(checked, name) for name in owner.item.options}
    if "charges_fc" in options:
        raise owner.error(
            "fixed charges give only a lower bound, which no FMEDA can use", "options", "charges_fc"
        )
    for name, value in options.items():
        if types[name] == _ONE_FILE:
            options[name] = beside(project.path, value)
        elif types[name] == Paths:
            options[name] = [beside(project.path, each) for each in value]
    return options
