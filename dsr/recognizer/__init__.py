"""The stages put together as a client and a server, and the model folders that hold them."""

from dsr.recognizer.client import Client
from dsr.recognizer.model import Recognizer, load, load_client, load_server
from dsr.recognizer.server import Decoding, Server

__all__ = ["Client", "Decoding", "Recognizer", "Server", "load", "load_client", "load_server"]
