"""What users of torch do to an optimiser, beside torch's own."""

import copy
import warnings
from pathlib import Path

import numpy as np
import pytest

torch = pytest.importorskip("torch")

from integrations.test_torch import BATCHES, X, Y, flat, new_model, train  # noqa: E402
from noisyqn.integrations.torch import NoisyQN  # noqa: E402

pytestmark = [pytest.mark.frameworks, pytest.mark.filterwarnings("error::UserWarning")]


def sgd(params, **options):
    return torch.optim.SGD(params, 0.05, **options)


def zeros(count=2):
    torch.manual_seed(0)
    return [torch.nn.Parameter(torch.zeros(2)) for _ in range(count)]


def pull(optimizer, parameters, steps=1, to=3.0):
    for _ in range(steps):
        optimizer.zero_grad()
        sum(((p - to + 0.05 * torch.randn(2)) ** 2).sum() for p in parameters).backward()
        optimizer.step()


def finish(optimizer):
    getattr(optimizer, "use_answer", lambda: None)()


@pytest.mark.parametrize("make", [sgd, NoisyQN])
@pytest.mark.parametrize("how", ["requires_grad", "group"])
def test_a_layer_that_joins_is_trained_and_a_frozen_one_stays(make, how):
    a, b = both = zeros()
    optimizer = make([a] if how == "group" else [a, b.requires_grad_(False)])
    pull(optimizer, both, 60)
    assert b.tolist() == [0, 0]
    optimizer.add_param_group({"params": [b]}) if how == "group" else b.requires_grad_(True)
    pull(optimizer, both, 100)
    frozen = a.requires_grad_(False).clone()
    np.testing.assert_allclose(flat(both), 3, atol=0.2)
    pull(optimizer, both, 150, to=-1.0)
    finish(optimizer)
    assert torch.equal(a, frozen)
    np.testing.assert_allclose(b.detach(), -1, atol=0.05)


def test_the_budget_counts_the_runs_before_a_change():
    a, b = both = zeros()
    optimizer = NoisyQN([a, b.requires_grad_(False)], max_evals=80, bounds=(None, 2.0))
    pull(optimizer, both, 50)
    b.requires_grad_(True)
    pull(optimizer, both, 35)
    assert optimizer.done
    np.testing.assert_allclose(flat(both), 2)


def test_changes_that_cannot_be_followed_are_refused():
    a, b = both = zeros()
    optimizer = NoisyQN(both)

    def take_turns():
        for turn in range(9):
            a.requires_grad_(turn % 2 == 0), b.requires_grad_(turn % 2 == 1)
            pull(optimizer, both)

    with pytest.raises(RuntimeError, match="an optimiser each"):
        take_turns()
    a, b = both = zeros()
    pull(optimizer := NoisyQN(both, x_scale=[1.0, 2.0]), both, 5)
    a.requires_grad_(False)
    with pytest.raises(RuntimeError, match="bounds or x_scale"):
        pull(optimizer, both)


@pytest.mark.parametrize("make", [sgd, NoisyQN])
def test_weight_decay_belongs_to_a_group_and_may_change(make):
    a, b = both = zeros()
    optimizer = make([{"params": [a]}, {"params": [b], "weight_decay": 0}], weight_decay=1.0)
    for decay in 1.0, 4.0:  # 2(p − 3) + decay · p = 0
        optimizer.param_groups[0]["weight_decay"] = decay
        pull(optimizer, both, 150)
        finish(optimizer)
        np.testing.assert_allclose(flat(both), np.repeat([6 / (2 + decay), 3], 2), atol=0.04)


def test_a_look_at_the_answer_at_each_step_changes_nothing_or_is_refused():
    answers = []
    for look in False, True:
        optimizer = NoisyQN((model := new_model()).parameters())
        for rows in BATCHES[:100]:
            train(model, optimizer, [rows], False)
            if look:
                with optimizer.answer() as result:
                    assert (flat(result.x) == flat(model.parameters())).all()
        answers.append(flat(optimizer.use_answer().x))
    np.testing.assert_array_equal(*answers)
    with pytest.raises(RuntimeError, match=r"with optimizer\.answer\(\)"):
        [(train(model, optimizer, [rows], False), optimizer.use_answer()) for rows in BATCHES[:9]]


@pytest.mark.parametrize("max_evals", [None, 30])
@pytest.mark.parametrize("closure", [False, True])
def test_weights_that_are_loaded_after_the_answer_are_not_overwritten(closure, max_evals):
    optimizer = NoisyQN((model := new_model()).parameters(), max_evals=max_evals)
    train(model, optimizer, BATCHES[:40], closure)
    optimizer.use_answer()
    model.load_state_dict(new_model().state_dict())
    with pytest.raises(RuntimeError, match="make a new optimiser"):
        train(model, optimizer, BATCHES[:1], closure)
    np.testing.assert_array_equal(flat(model.parameters()), flat(new_model().parameters()))


@pytest.mark.parametrize("unscale", [False, True])
@pytest.mark.parametrize(("start", "scale"), [(-3.0, 256.0), (-6.0, 256.0), (0.0, 2.0**30)])
def test_a_grad_scaler_overflows_at_a_trial_point_or_at_the_start(start, scale, unscale):
    torch.manual_seed(0)
    weight = torch.full((2,), start, requires_grad=True)
    optimizer = NoisyQN([weight], weight_decay=1.0)
    scaler = torch.amp.GradScaler("cpu", init_scale=scale)
    for _ in range(600):
        optimizer.zero_grad()
        z = 4 * weight.half()
        rate = np.exp(2) + 0.5 / 4 + 0.1 * torch.randn(2)  # with the decay, the minimum is at 0.5
        scaler.scale((z.exp() - rate.half() * z).float().sum()).backward()
        if unscale:
            scaler.unscale_(optimizer)
        scaler.step(optimizer)
        scaler.update()
    assert optimizer.use_answer().njev > 550
    assert scaler.get_scale() < scale
    np.testing.assert_allclose(weight.detach(), 0.5, atol=0.002)


@pytest.mark.parametrize("when", [0, 61])
def test_a_distributed_checkpoint_goes_on_with_the_same_bits(when, tmp_path):
    warnings.filterwarnings("ignore", "torch.distributed is")
    from torch.distributed import checkpoint
    from torch.distributed.checkpoint.state_dict import get_state_dict, set_state_dict

    def states(model, optimizer):
        return dict(zip(("model", "optim"), get_state_dict(model, optimizer), strict=True))

    pairs = [(model := new_model(), NoisyQN(model.parameters())) for _ in range(2)]
    for pair in pairs:
        train(*pair, BATCHES[:when], False)
    pairs[1][1].zero_grad()
    checkpoint.save(states(*pairs[1]), checkpoint_id=tmp_path)
    other = torch.nn.Linear(3, 1).double()
    pairs.append((other, NoisyQN(list(other.parameters())[:: -1 if when else 1])))
    checkpoint.load(loaded := states(*pairs[2]), checkpoint_id=tmp_path)
    set_state_dict(*pairs[2], model_state_dict=loaded["model"], optim_state_dict=loaded["optim"])
    for model, optimizer in pairs:
        train(model, optimizer, BATCHES[when:90], False)
        optimizer.use_answer()
    assert len({tuple(flat(model.parameters())) for model, _ in pairs}) == 1


def test_a_state_belongs_to_its_parameters_and_not_to_others_of_their_shape():
    a, b = both = zeros()
    pull(optimizer := NoisyQN([("a", a), ("b", b.requires_grad_(False))]), both, 60)
    c, d = others = copy.deepcopy(both)
    with pytest.raises(ValueError, match="saved order"):
        NoisyQN([("b", d), ("a", c)]).load_state_dict(optimizer.state_dict())
    loaded = NoisyQN([("a", c.requires_grad_(False)), ("b", d.requires_grad_(True))])
    loaded.load_state_dict(optimizer.state_dict())
    loaded.use_answer()
    np.testing.assert_allclose(flat(others), [3, 3, 0, 0], atol=0.05)


def test_a_state_without_its_weights_says_that_it_replaces_them():
    train(model := new_model(), optimizer := NoisyQN(model.parameters()), BATCHES[:20])
    (loaded := NoisyQN((other := new_model()).parameters())).load_state_dict(optimizer.state_dict())
    with pytest.warns(UserWarning, match="replaced by its own"):
        train(other, loaded, BATCHES[:1], False)
    np.testing.assert_array_equal(flat(other.parameters()), flat(model.parameters()))


@pytest.mark.parametrize("make", [torch.optim.Adam, NoisyQN])
def test_the_state_hooks_run_in_order(make):
    saved, loaded, seen = make(both := zeros()), make(copy.deepcopy(both)), []

    def steps(optimizer):
        if make is NoisyQN:
            return optimizer.use_answer().njev
        return int(optimizer.state_dict()["state"][0]["step"])

    saved.register_state_dict_pre_hook(lambda _: pull(saved, both, 3))
    saved.register_state_dict_post_hook(lambda _, state: {"wrapped": copy.deepcopy(state)})
    loaded.register_load_state_dict_pre_hook(lambda _, state: state["wrapped"])
    loaded.register_load_state_dict_post_hook(lambda _: seen.append(steps(loaded)))
    state = saved.state_dict()
    assert list(state) == ["wrapped"]
    loaded.load_state_dict(state)
    assert seen == [3]


def test_the_state_of_release_0_3_loads_whole():
    saved = torch.load(Path(__file__).parent / "release-0.3" / "torch.pt", weights_only=True)
    optimizer = NoisyQN((model := new_model()).named_parameters())
    model.load_state_dict(saved["model"])
    optimizer.load_state_dict(saved["optimizer"])
    with optimizer.answer() as result:
        assert result.njev == saved["njev"] == saved["steps"] - 1  # one gradient is waiting
        np.testing.assert_allclose(flat(result.x), flat(saved["answer"]), rtol=1e-12)
    waiting = optimizer.state_dict()["state"][0]["noisyqn"][1]["gradients"][0]
    assert (flat(waiting) == flat(saved["optimizer"]["noisyqn"]["gradients"][0])).all()
    train(model, optimizer, BATCHES[saved["steps"] : 300], False)
    assert optimizer.use_answer().njev > 290
    assert ((model(X) - Y) ** 2).mean() < 0.1  # the noise in Y has the variance 0.09


@pytest.mark.parametrize("name", ["ConstantLR", "LinearLR", "ReduceLROnPlateau"])
def test_a_scheduler_is_refused_by_name(name):
    optimizer = NoisyQN(both := zeros())
    for each in optimizer, copy.deepcopy(optimizer):
        with pytest.raises(KeyError, match="leave out any scheduler"):
            getattr(torch.optim.lr_scheduler, name)(each)
    optimizer.param_groups[0]["lr"] = 0.1
    with pytest.warns(UserWarning, match="no learning rate"):
        pull(optimizer, both)


def test_batch_norm_is_measured_at_the_answer_or_named():
    model = torch.nn.Sequential(new_model(), norm := torch.nn.BatchNorm1d(1).double())
    train(model, optimizer := NoisyQN(model.parameters()), BATCHES[:60])
    norm.eval()
    optimizer.use_answer(model, [(X, Y)])
    assert (model.training, norm.training) == (True, False)
    inputs = model[0](X).detach()
    np.testing.assert_allclose(flat([norm.running_mean]), inputs.mean())
    np.testing.assert_allclose(flat([norm.running_var]), inputs.var())
    with pytest.warns(UserWarning, match=r"use_answer\(model, loader\)"):
        optimizer.use_answer()
    with warnings.catch_warnings(action="error"):  # it is said once, and of this model alone
        optimizer.use_answer()
        train(plain := new_model(), other := NoisyQN(plain.parameters()), BATCHES[:5])
        other.use_answer()
