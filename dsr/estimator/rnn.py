"""Robinson's recurrent network, as Stadermann and Rigoll use it."""

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import linear

from dsr.estimator.base import Estimator
from dsr.stage import State, register


@register("rnn")
class Rnn(Estimator):
    """A simple recurrent network: one matrix from (input, feedback, bias) to (output, feedback).

    It decides on a frame `delay` frames later. Feedback nodes hold sigmoid - 1/2, which only moves the bias, and keeps
    their gradients' signs apart.
    """

    def __init__(
        self, inputs: PositiveInt, classes: PositiveInt, feedback: PositiveInt = 400, delay: NonNegativeInt = 3
    ) -> None:
        super().__init__()
        self.inputs = inputs
        self.outputs = classes
        self.feedback = feedback
        self.lookahead = delay
        self.layer = nn.Linear(inputs + feedback, classes + feedback)
        with torch.no_grad():
            # A sigmoid's slope is a quarter at most, so torch's default weights would forget within a frame or two.
            self.layer.weight[classes:] *= 4
            self.layer.weight[classes:, :inputs] *= 1.5

    def initial_state(self, first: Tensor) -> State:
        """The feedback nodes."""
        return (first.new_zeros(len(first), self.feedback),)

    def logits(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        to_output, to_feedback = self.layer.weight.split([self.outputs, self.feedback])
        output_bias, feedback_bias = self.layer.bias.split([self.outputs, self.feedback])
        recurrence = to_feedback[:, self.inputs :].T.contiguous()
        # Only the feedback needs a loop: the inputs' share and the outputs are computed for all frames at once.
        from_inputs = linear(frames.transpose(0, 1), to_feedback[:, : self.inputs], feedback_bias)
        feedback = [state[0]]
        for from_input in from_inputs.unbind():
            feedback.append(torch.addmm(from_input, feedback[-1], recurrence).sigmoid() - 0.5)
        layer_inputs = torch.cat([frames, torch.stack(feedback[:-1], dim=1)], dim=2)
        return linear(layer_inputs, to_output, output_bias), (feedback[-1],)
