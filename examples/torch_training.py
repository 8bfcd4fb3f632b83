"""Train a classifier in an ordinary torch loop, beside Adam."""

from collections.abc import Iterator

import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from noisyqn.integrations.torch import NoisyQN

torch.manual_seed(0)
sizes = torch.tensor([0.1, 0.3, 1, 3, 10])  # features in their raw units
features = torch.randn(2048, 5) * sizes
labels = torch.bernoulli(torch.sigmoid(features @ (0.7 / sizes) - 1))
data = torch.utils.data.TensorDataset(features, labels)
loader = torch.utils.data.DataLoader(data, batch_size=32, shuffle=True)


def new_model() -> torch.nn.Module:
    torch.manual_seed(1)
    return torch.nn.Linear(5, 1)


def loss(model: torch.nn.Module, x: torch.Tensor, y: torch.Tensor) -> torch.Tensor:
    return binary_cross_entropy_with_logits(model(x)[:, 0], y)


def epochs(model: torch.nn.Module, optimizer: torch.optim.Optimizer) -> Iterator[int]:
    for epoch in range(20):
        for x, y in loader:
            optimizer.zero_grad()
            loss(model, x, y).backward()
            optimizer.step()
        yield epoch


model = new_model()
optimizer = NoisyQN(model.parameters())
for epoch in epochs(model, optimizer):
    if epoch % 5 == 4:
        with optimizer.answer():  # the model holds the average here, and not a point to sample
            print(f"epoch {epoch + 1}: loss {loss(model, features, labels).item():.5f}")
optimizer.use_answer()
ours = loss(model, features, labels).item()

adams = []
for rate in 0.01, 0.1:
    model = new_model()
    list(epochs(model, torch.optim.Adam(model.parameters(), rate)))
    adams.append(loss(model, features, labels).item())
    print(f"Adam at the rate {rate}: loss {adams[-1]:.5f}")
assert ours < min(adams) + 5e-4
