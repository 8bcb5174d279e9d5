"""Finds users' own stages, payload layouts and kinds of server, when a model names a kind that dsr lacks."""

import os
from importlib import import_module
from importlib.metadata import entry_points

from dsr.errors import DsrError

PLUGIN_REMEDY = "name its module in DSR_PLUGINS, or upgrade dsr"


def load_plugins() -> None:
    """Import the modules in `DSR_PLUGINS` and those of the entry points `dsr.plugins`, which register their kinds."""
    modules = dict.fromkeys(os.environ.get("DSR_PLUGINS", "").replace(",", " ").split(), "DSR_PLUGINS")
    modules |= {entry.module: f"the plugin {entry.name}" for entry in entry_points(group="dsr.plugins")}
    for module, source in modules.items():
        try:
            import_module(module)
        except (ImportError, TypeError) as error:  # the latter for a path such as ./mine.py
            raise DsrError(
                f"{source}: {module} cannot be imported ({error}); name a module that is installed or on PYTHONPATH"
            ) from None
