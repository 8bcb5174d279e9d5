"""Meshtastic's own package against a stand-in for its nodes. No radio is used."""

import socket
from contextlib import closing
from urllib.parse import urlsplit

import pytest
from link_peers import SPOKEN, MeshStandIn, copy_bytes, own_environment, pseudo_terminal, recording  # noqa: F401
from voice_messages import FIXTURES, MODEL, SPEECH, WORDS, running_gateway, server_of, wait_until

from dsr.links.base import opened
from dsr.links.kinds import link_for

ANN = 0xA1B2C3D4
BASE = 0x0000BA5E


@pytest.fixture
def mesh():
    with closing(MeshStandIn(ANN, BASE)) as stand_in:
        yield stand_in


@pytest.mark.speech
def test_speech_goes_on_a_private_port_and_comes_back_as_a_text_message(dsr, mesh, recording):  # noqa: F811
    from meshtastic.protobuf.portnums_pb2 import PortNum

    with running_gateway(mesh.address(BASE) + "?channel=2", reply=True) as gateway:
        assert dsr("send", MODEL, mesh.address(ANN) + "?channel=2", recording).status == 0
        assert gateway.result().message.sender == "!a1b2c3d4"
        wait_until(lambda: mesh.on_air[-1].to == ANN)
    *frames, reply = mesh.on_air
    assert {(packet.decoded.portnum, packet.channel) for packet in frames} == {(PortNum.PRIVATE_APP, 2)}
    assert (reply.decoded.portnum, reply.decoded.payload) == (PortNum.TEXT_MESSAGE_APP, SPOKEN.encode())


@pytest.mark.parametrize("options", ["portnum=300", "portnum=300&to=!0000ba5e"])
def test_the_fullest_frames_fit_the_radio(dsr, mesh, options):
    run = FIXTURES / "top_n"
    with running_gateway(mesh.address(BASE) + "?portnum=300", server=server_of("top_n")) as gateway:
        link = f"{mesh.address(ANN)}?{options}"
        assert dsr("send", run / "model", link, run / "speech.dsr", "--max-bytes", 233).status == 0
        assert gateway.result().text == WORDS
    assert max(len(packet.decoded.payload) for packet in mesh.on_air) > 214


def test_a_packet_that_the_node_refuses_is_an_error(mesh):
    link = link_for(mesh.address(ANN))
    with opened(link, listening=False), pytest.raises(ConnectionError, match="refuses"):
        link.send(bytes(link.max_bytes + 1))


def test_a_node_on_a_serial_port_is_heard_after_a_cut_and_other_ports_are_not(dsr, mesh):
    node = socket.create_connection(("127.0.0.1", urlsplit(mesh.address(ANN)).port))
    with node, pseudo_terminal() as (radio, port), running_gateway(mesh.address(BASE)) as gateway:
        copy_bytes(radio, node.fileno())
        copy_bytes(node.fileno(), radio)
        mesh.cut(BASE)
        wait_until(lambda: mesh.has_client(BASE))
        assert dsr("send", MODEL, f"meshtastic:{port}?portnum=257", SPEECH, "--number", 1).status == 0
        assert dsr("send", MODEL, f"meshtastic:{port}", SPEECH, "--number", 2).status == 0
        result = gateway.result()
        node.shutdown(socket.SHUT_RDWR)
    assert (result.text, result.message.number) == (WORDS, 2)
