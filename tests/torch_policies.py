"""Torch modules that play the threshold rule, or whatever function they are given."""

import torch
from torch import nn


def logits():
    layer = nn.Linear(20, 21)
    with torch.no_grad():
        layer.weight.zero_()
        layer.bias.fill_(-3)
        layer.bias[13] = 1
        layer.weight[20, 14] = 5
    return layer


class Module(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.forward = function
