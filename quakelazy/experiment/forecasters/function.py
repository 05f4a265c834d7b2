"""A user's function in an experiment."""

import inspect

from quakelazy.errors import InputError
from quakelazy.experiment.calls import Call
from quakelazy.experiment.description import Description, ModelTable
from quakelazy.experiment.forecasters.base import MAP_OPTIONS, REFIT, Forecaster, check_keys, joint_digest, refit_times
from quakelazy.experiment.forecasters.loading import load_function
from quakelazy.experiment.inputs import file_record
from quakelazy.experiment.setting import Setting
from quakelazy.files import AnyPath
from quakelazy.models.declaration import Source
from quakelazy.results import Array


class UserFunction(Forecaster):
    def __init__(self, table: ModelTable, description: Description, reference: str, folder: AnyPath) -> None:
        super().__init__(table)
        self._function, files = load_function(reference, folder)
        self.source = (
            {"name": files[0].name, "sha256": joint_digest([file_record(file)["sha256"] for file in files])}
            if files
            else None
        )
        signature = inspect.signature(self._function)
        takes_any_key = any(one.kind == one.VAR_KEYWORD for one in signature.parameters.values())
        # These say what to make of the result, unless the function takes them itself.
        result_keys = [option.name for option in MAP_OPTIONS if option.name not in signature.parameters]
        if not takes_any_key:
            result_keys += [key for key in ("catalogs", REFIT.name) if key not in signature.parameters]
        self._options = {key: value for key, value in table.options.items() if key not in result_keys}
        if not takes_any_key:
            check_keys(self._options, [*list(signature.parameters)[2:], *result_keys])
        try:
            arguments = signature.bind(None, None, start=None, end=None, **self._options)
        except TypeError as error:
            raise InputError(
                f"{reference} must take (events, grid, *, start, end) and the model's options ({error})"
            ) from None
        arguments.apply_defaults()
        self._finish = {key: value for key, value in table.options.items() if key in result_keys}
        self._finish["catalogs"] = table.options.get("catalogs", arguments.arguments.get("catalogs"))
        self.refits = refit_times(self._finish.pop(REFIT.name, None), description)

    def call(self, starts: Array, ends: Array, setting: Setting, mainshocks: bool) -> Call:
        keywords = {"start": starts[0], "end": ends[0], **self._options}
        origin = (self.table.function, self.source)
        call = Call(self.table.name, self._function, origin, Source.CATALOG, keywords, starts, ends, mainshocks)
        return call._replace(finish=self._finish)
