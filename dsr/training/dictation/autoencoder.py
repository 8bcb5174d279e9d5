"""The networks that the dictation recipe trains, and the recogniser that they make."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from dsr.channel import LatentQuantiser
from dsr.errors import DsrError
from dsr.estimator import LatentEncoder
from dsr.frontend import GainControl, LogMel, RobustGainControl, Stack
from dsr.frontend.base import fill_silence
from dsr.options import build
from dsr.recognizer.client.onnx_export import export
from dsr.recognizer.client.torch_client import TorchClient
from dsr.recognizer.model import Recognizer, load_client, load_server
from dsr.recognizer.whisper.feature_decoder import UPSAMPLING, FeatureDecoder
from dsr.recognizer.whisper.online_decoder import LATENT_MS
from dsr.recognizer.whisper.server import WhisperModel, WhisperOptions, WhisperServer
from dsr.recognizer.whisper.spectrum import BANDS, HOP, SAMPLE_RATE, SILENCE, UNITS_A_NAT, WINDOW, mel_filters
from dsr.storage import StageConfig
from dsr.storage.int8_weights import dequantise_weights, quantise_weights
from dsr.training.dictation.config import DictationConfig

_BANDS = 64
_DRIFT = 1.5  # nats of power: 6.5 dB


class Autoencoder(nn.Module):
    """audio > log-mel > gain control > encoder > quantiser > feature decoder > Whisper's spectra."""

    def __init__(
        self, gain_control: GainControl, encoder: LatentEncoder, quantiser: LatentQuantiser, decoder: FeatureDecoder
    ) -> None:
        super().__init__()
        self.frontend = LogMel(SAMPLE_RATE, _BANDS)
        self.gain_control = gain_control
        self.stack = Stack(_BANDS, UPSAMPLING)
        self.encoder = encoder
        self.quantiser = quantiser
        self.decoder = decoder

    @classmethod
    def from_config(cls, config: DictationConfig) -> Autoencoder:
        """Load the networks of `init`, or build new ones. A client that trains gets the gain control and the gate."""
        if config.trained != "all" and not config.init:
            raise DsrError(f"trained={config.trained}: the other parts would stay untrained; name a model with init=")
        autoencoder = cls.from_model(config.init) if config.init else cls._untrained(config)
        if config.trained != "all":
            decoder = autoencoder.decoder
            autoencoder.requires_grad_(False)
            for part in [decoder] if config.trained == "server" else [decoder.detector, decoder.speech]:
                part.requires_grad_(True)
            return autoencoder
        if config.gain_control:
            autoencoder.gain_control = build("gain_control", config.gain_control, inputs=_BANDS)
        if config.encoder.get("gated") and not autoencoder.encoder.gate:
            gated = LatentEncoder.from_config(
                StageConfig(LatentEncoder.kind, autoencoder.encoder.options | {"gated": True})
            )
            gated.load_state_dict(autoencoder.encoder.state_dict(), strict=False)
            autoencoder.encoder = gated
        return autoencoder

    @classmethod
    def _untrained(cls, config: DictationConfig) -> Autoencoder:
        torch.manual_seed(config.seed)
        encoder = build("encoder", config.encoder, inputs=UPSAMPLING * _BANDS)
        quantiser = build("quantiser", config.quantiser, inputs=encoder.outputs, frame_ms=LATENT_MS)
        levels = len(quantiser.bit_rates)
        decoder = build("feature_decoder", config.feature_decoder, latents=encoder.outputs, levels=levels)
        return cls(RobustGainControl(_BANDS), encoder, quantiser, decoder)

    @classmethod
    def from_model(cls, model: str) -> Autoencoder:
        server = load_server(model)
        if not isinstance(server, WhisperServer):
            raise DsrError(f"init={model}: not a dictation model; give `dictation`, or a model made by this recipe")
        spec = load_client(model).spec
        gain_control, _, encoder = (stage.to_spec() for stage in TorchClient.from_spec(spec).stages)
        return cls(
            GainControl.from_spec(gain_control),
            LatentEncoder.from_spec(encoder),
            LatentQuantiser.from_spec(spec.codec),
            FeatureDecoder.from_spec(dequantise_weights(server.model.feature_decoder)),
        )

    def has_sizes_of(self, config: DictationConfig) -> bool:
        """Whether the networks are those that the config describes, but for a gate, which can be added."""
        wanted = self._untrained(config)
        pairs = [(self.encoder, wanted.encoder), (self.quantiser, wanted.quantiser), (self.decoder, wanted.decoder)]
        return all(
            (own.kind, own.options | {"gated": None}) == (other.kind, other.options | {"gated": None})
            for own, other in pairs
        )

    def latents(self, samples: Tensor) -> Tensor:
        """(batch, sample) to (batch, frame, latent)."""
        return self.encoder(self.features(samples))

    def features(self, samples: Tensor) -> Tensor:
        """(batch, sample) to the encoder's input (batch, frame, value)."""
        with torch.no_grad(), torch.autocast(samples.device.type, enabled=False):
            return self.stack(self.gain_control(self._spectra(samples)))

    def target(self, clean: Tensor) -> Tensor:
        """Clean speech (batch, sample) as the feature decoder should rebuild it, (batch, frame, band).

        It follows the gain control's drift, within limits. Whisper does not mind that, and undoing it would cost bits.
        """
        with torch.no_grad(), torch.autocast(clean.device.type, enabled=False):
            spectra = self._spectra(clean)
            level, _ = self.gain_control.level(spectra, self.gain_control.initial_state(spectra))
            loudness = spectra.logsumexp(dim=2, keepdim=True).softmax(dim=1)
            drift = ((loudness * level).sum(dim=1, keepdim=True) - level).clamp(-_DRIFT, _DRIFT)
            return (log_mel(clean) + drift * UNITS_A_NAT).clamp(min=SILENCE)

    def _spectra(self, samples: Tensor) -> Tensor:
        return self.frontend(fill_silence(self.frontend.windows(samples)))

    def recognizer(self, decoding: WhisperOptions, device: str) -> Recognizer:
        names = tuple(f"latent.{index + 1}" for index in range(self.encoder.outputs))
        client = export(
            TorchClient(names, self.frontend, [self.gain_control, self.stack, self.encoder], self.quantiser)
        )
        model = WhisperModel(
            client.contract, self.quantiser.payload, quantise_weights(self.decoder.to_spec()), decoding
        )
        return Recognizer(client, WhisperServer(model, device))


def log_mel(samples: Tensor) -> Tensor:
    """(batch, sample) to (batch, frame, band), in Whisper's units and without a floor. Nothing is padded."""
    window = torch.hann_window(WINDOW, device=samples.device)
    spectrum = torch.fft.rfft(samples.unfold(1, WINDOW, HOP) * window)
    power = spectrum.real.square() + spectrum.imag.square()
    return ((power @ power.new_tensor(mel_filters(BANDS))).clamp(min=1e-10).log10() + 4) / 4
