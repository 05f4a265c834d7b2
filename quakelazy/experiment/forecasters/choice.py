"""Which kind of model each table of an experiment names."""

from collections.abc import Mapping

from quakelazy.errors import InputError, check_choice
from quakelazy.experiment.description import ModelTable
from quakelazy.experiment.forecasters.base import Forecaster
from quakelazy.experiment.forecasters.blend import Ensemble
from quakelazy.experiment.forecasters.declared import DeclaredModel
from quakelazy.experiment.forecasters.files import ForecastFiles
from quakelazy.experiment.forecasters.function import UserFunction
from quakelazy.experiment.setting import Setting
from quakelazy.files import AnyPath, as_path
from quakelazy.models.declaration import declared_models


def forecasters_of(setting: Setting, folder: AnyPath) -> list[Forecaster]:
    found: dict[str, Forecaster] = {}
    for table in setting.description.models:
        try:
            found[table.name] = _forecaster(table, setting, folder, found)
        except InputError as error:
            raise InputError(f"model {table.name!r}: {error}") from None
    return list(found.values())


def _forecaster(table: ModelTable, setting: Setting, folder: AnyPath, earlier: Mapping[str, Forecaster]) -> Forecaster:
    if table.method == "ensemble":
        return Ensemble(table, setting.description, earlier)
    if table.file is not None:
        return ForecastFiles(table, setting, as_path(table.file, folder))
    if table.function is not None:
        return UserFunction(table, setting.description, table.function, folder)
    models = {model.name: model for model in declared_models() if model.name is not None}
    return DeclaredModel(
        table, setting.description, models[check_choice("method", table.method, [*models, "ensemble"])]
    )
