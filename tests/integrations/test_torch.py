"""The torch optimiser. examples/torch_training.py sets it beside Adam."""

import copy
import io

import numpy as np
import pytest

import noisyqn as nq

torch = pytest.importorskip("torch")

from noisyqn.integrations.torch import NoisyQN  # noqa: E402

pytestmark = pytest.mark.frameworks

rng = np.random.default_rng(0)
X = torch.tensor(rng.normal(size=(500, 3)) * [0.3, 1, 3])
Y = X @ torch.tensor([[1.0], [2], [3]]).double() + 4 + torch.tensor(rng.normal(0, 0.3, (500, 1)))
BATCHES = torch.tensor(rng.integers(500, size=(1000, 16)))
BEST = np.linalg.lstsq(np.c_[X.numpy(), np.ones(500)], Y.numpy())[0].ravel()


def new_model():
    torch.manual_seed(0)
    return torch.nn.Linear(3, 1).double()


def flat(tensors):
    return np.concatenate([tensor.detach().numpy().ravel() for tensor in tensors])


def backward(model, rows):
    model.zero_grad()
    (loss := ((model(X[rows]) - Y[rows]) ** 2).mean()).backward()
    return loss


def train(model, optimizer, batches, closure=True):
    for rows in batches:
        if closure:
            assert optimizer.step(lambda rows=rows: backward(model, rows)) > 0
        else:
            backward(model, rows)
            optimizer.step()


def test_it_ends_nearer_to_the_least_squares_fit_than_adam():
    errors = []
    for make in NoisyQN, *(lambda p, lr=lr: torch.optim.Adam(p, lr) for lr in (0.01, 0.1)):
        optimizer = make((model := new_model()).parameters())
        train(model, optimizer, BATCHES)
        if make is NoisyQN:
            assert optimizer.use_answer().njev > 950
        errors.append(
            np.mean((np.c_[X.numpy(), np.ones(500)] @ (flat(model.parameters()) - BEST)) ** 2)
        )
    assert errors[0] < min(*errors[1:], 5e-4)


@pytest.mark.parametrize("closure", [False, True])
def test_it_gives_the_bits_of_minimize_and_then_stays_at_the_answer(closure):
    model, rows = new_model(), iter(BATCHES)

    def grad(values):
        torch.nn.utils.vector_to_parameters(torch.tensor(values), model.parameters())
        backward(model, next(rows))
        return flat(p.grad for p in model.parameters())

    expected = nq.minimize(grad, flat(model.parameters()), max_evals=150)
    optimizer = NoisyQN((model := new_model()).parameters(), max_evals=150)
    train(model, optimizer, BATCHES[:160], closure)
    assert optimizer.done
    np.testing.assert_array_equal(flat(model.parameters()), expected.x)


@pytest.mark.parametrize("closure", [False, True])
def test_a_look_at_the_answer_does_not_change_the_run(closure):
    answers = []
    for look in False, True:
        optimizer = NoisyQN((model := new_model()).parameters())
        train(model, optimizer, BATCHES[:100], closure)
        if look:
            assert (flat(optimizer.use_answer().x) == flat(model.parameters())).all()
            train(model, optimizer, BATCHES[: not closure], closure)  # this gradient is not used
        train(model, optimizer, BATCHES[100:150], closure)
        answers.append(flat(optimizer.use_answer().x))
    np.testing.assert_array_equal(*answers)


@pytest.mark.parametrize("when", [0, 1, 100, 101])
def test_a_saved_or_copied_run_goes_on_with_the_same_bits(when):
    optimizer = NoisyQN((model := new_model()).named_parameters())
    train(model, optimizer, BATCHES[:when], False)
    torch.save([model.state_dict(), optimizer.state_dict()], file := io.BytesIO())
    states = torch.load(io.BytesIO(file.getvalue()), weights_only=True)
    loaded = NoisyQN((other := torch.nn.Linear(3, 1).double()).named_parameters())
    loaded.load_state_dict(states[1])
    other.load_state_dict(states[0])
    answers = set()
    for pair in copy.deepcopy((model, optimizer)), (other, loaded), (model, optimizer):
        train(*pair, BATCHES[when:130], False)
        answers.add(tuple(flat(pair[1].use_answer().x)))
    assert len(answers) == 1


def test_bounds_and_frozen_and_unused_parameters():
    model, unused = new_model(), torch.nn.Parameter(torch.ones(1))
    bias = model.bias.requires_grad_(False).item()
    optimizer = NoisyQN([*model.parameters(), unused], bounds=([0.5, None], [2.5, None]))
    for _ in range(150):
        train(model, optimizer, [slice(None)], False)
        assert 0.5 <= model.weight.min() <= model.weight.max() <= 2.5
    optimizer.use_answer()
    assert (model.bias.item(), model.weight[0, 2].item()) == pytest.approx((bias, 2.5))
    assert unused.item() == pytest.approx(1, abs=0.01)


def test_a_run_that_fails_says_so():
    optimizer = NoisyQN([weight := torch.nn.Parameter(torch.ones(2))])
    weight.grad = torch.full((2,), torch.nan)
    with pytest.warns(UserWarning, match="has stopped.*NaN"):
        [optimizer.step() for _ in range(300)]
    assert weight.tolist() == [1, 1]


def test_misuse_is_named():
    model = new_model()
    with pytest.raises(ValueError, match=r"\['lr'\].*needs no learning rate"):
        NoisyQN([{"params": model.parameters(), "lr": 0.1}])
    with pytest.raises(ValueError, match="weight_decay must"):
        NoisyQN(model.parameters(), weight_decay=-1)
    with pytest.raises(ValueError, match="max_evals must"):
        NoisyQN(model.parameters(), max_evals=0)
    optimizer = NoisyQN(model.parameters())
    with pytest.raises(RuntimeError, match="backward"):
        optimizer.step()
    with pytest.raises(ValueError, match="not NoisyQN's"):
        optimizer.load_state_dict(torch.optim.Adam(model.parameters()).state_dict())
    with pytest.raises(ValueError, match=r"shapes \[\(1, 2\), \(1,\)\]"):
        optimizer.load_state_dict(NoisyQN(torch.nn.Linear(2, 1).parameters()).state_dict())
    train(model, optimizer, BATCHES[:5])
    model.weight.data.clamp_(5, 6)
    with pytest.raises(RuntimeError, match="bounds instead of clamping"):
        train(model, optimizer, BATCHES[:1])
