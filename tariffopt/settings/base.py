"""What every table of a study has in common."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Strict


class Settings(BaseModel):
    """A strict, frozen table of a study."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


def _level_text(value: Any) -> Any:
    """People write numeric levels without quotes."""
    if isinstance(value, bool):
        return str(value)
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, int | float) else value


Level = Annotated[str, BeforeValidator(_level_text)]
Number = Annotated[float, Strict()]
Flag = Annotated[bool, Strict()]
