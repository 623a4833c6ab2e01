"""What every table of a study has in common."""

from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Strict, model_validator


class _Unset:
    def __repr__(self) -> str:
        return "none"


UNSET = _Unset()
"""What an override leaves of a key that it removes, so that a misspelt one is still noticed."""


class Settings(BaseModel):
    """A strict, frozen table of a study."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _without_unset_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        return {k: v for k, v in table.items() if v is not UNSET or k not in cls.model_fields}


def _level_text(value: Any) -> Any:
    """People write numeric levels without quotes."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, int | float) else value


Level = Annotated[str, BeforeValidator(_level_text)]
Number = Annotated[float, Strict()]
Flag = Annotated[bool, Strict()]
