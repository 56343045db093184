"""What every table of the settings file shares."""

from typing import Annotated, Any
from warnings import warn

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, GetJsonSchemaHandler, model_validator

from settings.text import one_line

UNDECIDED = "UNDECIDED"
"""What `linesel init` writes for a value that it could not establish."""


def _safe_name(name: str) -> str:
    """Release 0.1 took control characters, so they are mended, not refused. No log, page or SCL file sees them."""
    if (safe := one_line(name)) != name:
        warn(f"The name {name!r} holds a control character, and is read as {safe!r}.", stacklevel=2)
    return safe


Name = Annotated[str, Field(min_length=1, max_length=128), AfterValidator(_safe_name)]


class Table(BaseModel):
    """A TOML table: frozen, with no unknown keys. A field's docstring is its reference text."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        str_strip_whitespace=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
    )


class Channel(Table):
    """An input, written as its name alone or as a table that also corrects it."""

    channel: Name
    """Name of the channel in the record, or the name a subscription gives it."""
    scale: float = Field(1.0, ge=1e-6, le=1e6)
    """Factor that turns the channel into primary volts or amperes."""
    reversed: bool = False
    """The wiring is reversed; for a breaker, the contact is closed when the breaker is open."""

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        return {"anyOf": [{"type": "string", "minLength": 1}, handler(schema)]}

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"channel": value} if isinstance(value, str) else value

    @property
    def gain(self) -> float:
        return -self.scale if self.reversed else self.scale
