"""Show a default's value in the reference, where the source gives a constant's name."""

from typing import Any

import griffe


class Values(griffe.Extension):
    """Turn `tol=ROUGH` into `tol=1e-06`."""

    def on_function_instance(self, *, func: griffe.Function, **_: Any) -> None:
        for parameter in func.parameters:
            if isinstance(parameter.default, griffe.ExprName):
                value = griffe.dynamic_import(f"{func.module.path}.{parameter.default.name}")
                if isinstance(value, int | float | str):
                    parameter.default = repr(value)
