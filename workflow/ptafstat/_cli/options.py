"""Hand a command's options to the settings that check them."""

from typing import TYPE_CHECKING, Any, TypeVar

import typer

if TYPE_CHECKING:
    from ptafstat._config.base import Settings

S = TypeVar("S", bound="Settings")


def settings_from(context: typer.Context, model: type[S], given: dict[str, Any]) -> S:
    """Options are named as the model's keys, and errors name their flags."""
    from ptafstat._config.base import validated

    flags = {parameter.name: parameter.opts[0] for parameter in context.command.params}
    options = {k: value for k, value in given.items() if k != "out" and value not in (None, [])}
    return validated(model, options, lambda keys: flags.get(keys[0], keys[0]) if keys else "")
