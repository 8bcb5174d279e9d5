"""Meshtastic's own package against a stand-in for its nodes. No radio is used."""

import socket
import time
from contextlib import closing
from threading import Thread
from urllib.parse import urlsplit

import pytest
from link_peers import (  # noqa: F401
    SPOKEN,
    MeshStandIn,
    copy_bytes,
    listening,
    own_environment,
    pseudo_terminal,
    recording,
    sending,
    warnings_given,
)
from voice_messages import FIXTURES, MODEL, PATIENCE, SPEECH, WORDS, running_gateway, server_of, wait_until

from dsr.errors import DsrError
from dsr.links.base import explained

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


@pytest.mark.parametrize(
    ("error", "advice"),
    [(6, "channel="), (7, "--max-bytes"), (34, "lora.region"), (39, "public key"), (99, "error 99")],
)
def test_a_refusal_names_its_cause_and_does_not_blame_the_address(mesh, error, advice):
    mesh.errors = [error]
    with sending(mesh.address(ANN)) as link, pytest.raises(DsrError, match=advice) as refusal, explained(link):
        link.send(b"frame")
    assert "address" not in str(refusal.value)


def test_a_sender_waits_out_the_nodes_duty_cycle_and_a_gateway_does_not(mesh, monkeypatch, warnings_given):  # noqa: F811
    monkeypatch.setattr("dsr.links.meshtastic_node._RETRY_SECONDS", 0.01)
    mesh.errors = [0] + [9] * 5
    with sending(mesh.address(ANN)) as link:
        link.send(b"one")
        link.send(b"two")
        mesh.errors = [9]
        with pytest.raises(ConnectionError, match="duty cycle"):
            link.reply("!0000ba5e", "three")
    assert [packet.decoded.payload for packet in mesh.on_air] == [b"one", b"two"]
    assert len(warnings_given) == 1


def test_every_piece_of_a_reply_goes_on_air_also_just_after_another_clients_text(mesh):
    with listening(mesh.address(BASE)) as (link, _):
        link.reply("!a1b2c3d4", "first")
    with listening(mesh.address(BASE)) as (link, _):
        link.reply("!a1b2c3d4", "word " * 60)
    assert b" ".join(packet.decoded.payload for packet in mesh.on_air) == b"first" + b" word" * 60
    assert all(packet.want_ack for packet in mesh.on_air)


def test_a_packet_that_is_never_acknowledged_is_reported(mesh, warnings_given):  # noqa: F811
    with sending(mesh.address(ANN) + "?to=0000ba5e") as link:
        link.send(b"frame")
        mesh.report_routing_error(ANN, 12345, 5)  # another client's
        mesh.report_routing_error(ANN, mesh.on_air[0].id, 5)
        wait_until(lambda: warnings_given)
    assert mesh.on_air[0].want_ack
    assert ["did not acknowledge" in warning for warning in warnings_given] == [True]


@pytest.mark.parametrize("frames", [16, 20])
def test_a_sender_waits_for_room_in_a_full_queue_and_can_close_on_one(mesh, frames):
    def send():
        with sending(mesh.address(ANN)) as link:
            for number in range(frames):
                link.send(bytes([number]))

    mesh.busy = True
    sender = Thread(target=send, daemon=True)
    sender.start()
    wait_until(lambda: not mesh.free_slots)
    if frames > 16:
        mesh.empty_queue(ANN)
    sender.join(PATIENCE)
    assert not sender.is_alive()
    mesh.empty_queue(ANN)
    assert [packet.decoded.payload[0] for packet in mesh.on_air] == list(range(frames))


def test_a_router_is_refused_as_a_gateway(mesh):
    mesh.routers = {BASE}
    with pytest.raises(DsrError, match="rebroadcast_mode"), listening(mesh.address(BASE)):
        pass


def test_a_gateway_hears_its_channel_and_direct_packets_and_can_answer(mesh, warnings_given):  # noqa: F811
    with listening(mesh.address(BASE) + "?channel=2") as (gateway, heard):
        for options in ("channel=0", "channel=2&to=0000ba5e"):
            with sending(f"{mesh.address(ANN)}?{options}") as link:
                link.send(options.encode())
        with sending(mesh.address(ANN) + "?channel=2", answers=True) as link:
            link.send(b"ours")
            wait_until(lambda: len(heard) == 2)
            gateway.send(b"a broadcast, and so no answer")
            gateway.send_back(heard[-1][0], b"answer")
            assert link.receive(PATIENCE) == b"answer"
            assert link.receive(0) is None
            assert link.own_name == heard[-1][0]
    assert [frame for _, frame in heard] == [b"channel=2&to=0000ba5e", b"ours"]
    assert "channel 0" in warnings_given[0]


@pytest.mark.parametrize("firmware", ["2.7.26.abcdef0", "2.8.0.abcdef0"])
def test_the_time_on_air_counts_the_signature_of_newer_firmware(mesh, firmware):
    mesh.firmware = firmware
    sizes = [30, 128, 165, 166, 231]
    with sending(mesh.address(ANN), lora="long-fast") as link:
        for size in sizes:
            link.send(bytes(size))
        assert link.frame_limit(165) == 165
    excess = [link.packet_bytes(size) - real for size, real in zip(sizes, mesh.packet_bytes, strict=True)]
    assert excess == [1, 0, 0, 0, 0]  # a short payload's length takes one byte less


def test_a_node_on_a_serial_port_is_heard_after_a_cut_and_other_ports_are_not(dsr, mesh):
    node = socket.create_connection(("127.0.0.1", urlsplit(mesh.address(ANN)).port))
    with node, pseudo_terminal() as (radio, port), running_gateway(mesh.address(BASE)) as gateway:
        copy_bytes(radio, node.fileno())
        copy_bytes(node.fileno(), radio)
        mesh.cut(BASE)
        wait_until(lambda: mesh.has_client(BASE))
        assert dsr("send", MODEL, f"meshtastic:{port}?portnum=300", SPEECH, "--max-bytes", 50).status == 0
        assert dsr("send", MODEL, f"meshtastic:{port}", SPEECH).status == 0
        result = gateway.result()
        node.shutdown(socket.SHUT_RDWR)
    assert (result.text, result.message.data_frames) == (WORDS, 1)


def test_a_frame_that_the_node_kept_has_its_time_if_the_nodes_clock_is_set(mesh):
    an_hour_ago = int(time.time()) - 3600
    with listening(mesh.address(BASE)) as (gateway, heard), sending(mesh.address(ANN)) as link:
        for mesh.clock, expected in [(an_hour_ago, an_hour_ago), (90, None)]:
            heard.clear()
            link.send(b"frame")
            wait_until(lambda: heard)
            assert gateway.first_heard == expected
