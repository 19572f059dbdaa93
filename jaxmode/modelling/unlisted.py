"""Options that earlier evaluations have used, and that the problem's choices do not list."""

import math
import warnings
from typing import Any

from jaxmode.modelling import kinds, portable
from jaxmode.modelling.variables import Block, Variables


class UnlistedOptions:
    """A `kinds.Unlisted` that numbers such options on from the listed ones, and remembers them."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self.found: dict[tuple[str, ...], dict[str, Any]] = {}  # by the listed labels, and its own

    def __call__(self, choice: kinds.Choice, name: str, value: Any) -> float:
        """Return the option's number. A missing value is no option."""
        if isinstance(value, float) and math.isnan(value):
            return kinds.refuse_unlisted(choice, name, value)
        own, label = self.found.setdefault(choice.labels, {}), portable.label_of(value)
        own.setdefault(label, value)
        return len(choice.options) + list(own).index(label)

    def warn(self) -> None:
        """Name them, since each may be a slip of the pen."""
        for listed, own in self.found.items():
            warnings.warn(
                f"known has {', '.join(map(repr, own))}, which is not one of {', '.join(listed)}. "
                "Such rows are taken for a dropped choice, and only teach the model",
                stacklevel=5,
            )

    def widened(self) -> Variables:
        """Return variables that turn any row back into its values: all choices, and numbers."""
        variables, blocks = self.variables, []
        for column, listed in variables.categories:
            kind = variables.kind_of.get(column)
            options = kind.options if isinstance(kind, kinds.Choice) else listed
            choice = kinds.Choice([*options, *self.found.get(listed, {}).values()])
            blocks.append(Block(variables.names[column], column, choice))
        return Variables(variables.names, (False,) * len(variables.names), (), None, tuple(blocks))
