"""`python -m dsr.export checkpoint=FILE out=MODEL`: write a model folder. configs/export.yaml has the options."""

from dataclasses import replace
from pathlib import Path

from dsr.console import log
from dsr.errors import DsrError
from dsr.graph.grammar import LOOP, Grammar
from dsr.graph.lexicon import Lexicon
from dsr.graph.multiband import BandGraph
from dsr.graph.multiband_compile import MultibandOptions, server_graph
from dsr.hydra_main import hydra_command
from dsr.options import Settings, checked
from dsr.recognizer.client.onnx_client import Client
from dsr.recognizer.client.onnx_export import quantised
from dsr.recognizer.hmm.server import Server
from dsr.recognizer.model import Recognizer, find_half, load_client, load_server, save
from dsr.storage import Tree


class _Config(Settings):
    checkpoint: Path | None
    model: Path | None
    int8: bool
    lexicon: Path | None
    language_model: str | None
    decoding: dict[str, object]
    out: Path
    overwrite: bool


def _export(options: Tree) -> None:
    with checked():
        config = _Config(**options)
    if config.out.is_dir() and any(config.out.iterdir()) and not config.overwrite:
        raise DsrError(f"out={config.out}: it is not empty; choose another folder, or add overwrite=true")
    client, server = _source(config)
    if config.int8:
        if not client:
            raise DsrError(f"int8: {config.model} has no client; give the whole model")
        client = quantised(client)
    if config.lexicon or config.language_model:
        server = _with_language(server, config.lexicon, config.language_model)
    save(config.out, client, server.with_decoding(**config.decoding))
    print(f"Model: {config.out}")


def _source(config: _Config) -> tuple[Client | None, Server]:
    if config.checkpoint and not config.model:
        recognizer = Recognizer.from_checkpoint(config.checkpoint)
        return recognizer.client, recognizer.server
    if config.model and not config.checkpoint:
        client = load_client(config.model) if find_half(config.model, "client") else None
        return client, load_server(config.model, "builtin")
    raise DsrError("checkpoint and model: exactly one is needed; add checkpoint=FILE or model=FOLDER")


def _with_language(server: Server, lexicon_file: Path | None, language_model: str | None) -> Server:
    """The same HMMs under other words. A word loop follows the lexicon."""
    lexicon, grammar = server.lexicon, server.grammar
    if lexicon_file:
        lexicon = Lexicon.from_file(lexicon_file).spelled_in(server.topology.units, lexicon_file)
    if language_model or grammar.is_loop:
        grammar = Grammar.for_lexicon(language_model or LOOP, lexicon)
    else:
        grammar.check(lexicon, "the model's language model")
    if lexicon_file and (unused := lexicon.pronunciations.keys() - set(map(lexicon.find, grammar.words))):
        log.warning(
            "%s: %d words, such as %s, are not in the language model; language_model=loop would take them all",
            *(lexicon_file, len(unused), min(unused)),
        )
    recipe = MultibandOptions(**server.graph.recipe) if isinstance(server.graph, BandGraph) else None
    graph = server_graph(grammar, lexicon, server.topology, recipe)
    return replace(server, lexicon=lexicon, grammar=grammar, graph=graph)


if __name__ == "__main__":
    hydra_command("export", _export)
