"""Robinson's recurrent network, as Stadermann and Rigoll use it."""

import torch
from pydantic import NonNegativeInt, PositiveInt
from torch import Tensor, nn
from torch.nn.functional import linear

from dsr.estimator.base import Estimator
from dsr.stage import State, stored_as


@stored_as("rnn")
class Rnn(Estimator):
    """One matrix from (input, feedback, bias) to (output, feedback). It decides on a frame `delay` frames later."""

    def __init__(
        self, inputs: PositiveInt, classes: PositiveInt, feedback: PositiveInt = 400, delay: NonNegativeInt = 3
    ) -> None:
        super().__init__()
        self.inputs, self.outputs, self.feedback, self.lookahead = inputs, classes, feedback, delay
        self.layer = nn.Linear(inputs + feedback, classes + feedback)
        with torch.no_grad():
            # A sigmoid's slope is a quarter at most, so torch's default weights would forget within a frame or two.
            self.layer.weight[classes:] *= 4
            self.layer.weight[classes:, :inputs] *= 1.5

    def initial_state(self, first: Tensor) -> State:
        return (first.new_zeros(len(first), self.feedback),)

    def logits(self, frames: Tensor, state: State) -> tuple[Tensor, State]:
        """Feedback nodes hold sigmoid - 1/2. That only moves the bias, and keeps their gradients' signs apart."""
        to_output, to_feedback = self.layer.weight.split([self.outputs, self.feedback])
        output_bias, feedback_bias = self.layer.bias.split([self.outputs, self.feedback])
        recurrence = to_feedback[:, self.inputs :].T.contiguous()
        feedback = [state[0]]
        for driven in linear(frames.transpose(0, 1), to_feedback[:, : self.inputs], feedback_bias).unbind():
            feedback.append(torch.addmm(driven, feedback[-1], recurrence).sigmoid() - 0.5)
        seen = torch.cat([frames, torch.stack(feedback[:-1], dim=1)], dim=2)
        return linear(seen, to_output, output_bias), (feedback[-1],)
