"""Commands that need the laptop extra. A board can list them, but not run them."""

from importlib.util import find_spec

import click

from edge.util.errors import RunError

_LAPTOP_MODULES = ("iotcore", "matplotlib", "uvicorn", "threadpoolctl", "tomli_w")


class LaptopCommand(click.Command):
    """Says what to install, before it asks for any argument."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        missing = [name for name in _LAPTOP_MODULES if find_spec(name) is None]
        if missing and not set(args) & set(ctx.help_option_names):
            raise RunError(
                f"`fieldfleet {self.name}` needs the laptop extra, fieldfleet[laptop] (missing: "
                f'{", ".join(missing)}). In a checkout of fieldfleet, run: pip install ".[laptop]"'
            )
        return super().parse_args(ctx, args)
