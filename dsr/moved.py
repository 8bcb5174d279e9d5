"""Keeps the earlier paths of modules importable. Users' configs name them in `_target_`."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "dsr.data.an4": "dsr.data.corpora.an4",
    "dsr.data.aurora2": "dsr.data.corpora.aurora2",
    "dsr.data.csv": "dsr.data.corpora.csv",
    "dsr.data.default": "dsr.data.corpora.default",
    "dsr.data.digits": "dsr.data.corpora.digits",
    "dsr.data.kaldi": "dsr.data.corpora.kaldi",
    "dsr.data.lhotse": "dsr.data.corpora.lhotse",
    "dsr.data.librispeech": "dsr.data.corpora.librispeech",
    "dsr.data.read5k": "dsr.data.corpora.read5k",
    "dsr.data.synthetic": "dsr.data.corpora.synthetic",
    "dsr.data.wsj0": "dsr.data.corpora.wsj0",
    "dsr.training.entry": "dsr.hydra_main",
    "dsr.training.mlp": "dsr.training.modules.window",
    "dsr.training.rnn": "dsr.training.modules.bptt",
}


class _MovedModules(MetaPathFinder, Loader):
    """An import hook that answers an earlier path with the module itself."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in _MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])


def keep_earlier_paths() -> None:
    sys.meta_path.append(_MovedModules())
