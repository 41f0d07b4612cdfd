"""A model's parameters, passed where flat bounds or a flat start belong."""

import numpy as np
import pytest

from gpude import Solver


@pytest.mark.parametrize(
    ("bounds", "x0", "text"),
    [
        ({"gain": (0, 2), "spring": {"rate": (0, 9), "damping": (0, 2)}}, None, r"Flatten.*'spring.rate': \(low, high"),
        ({"layers": [{"dense": {"w": (0, 1)}}]}, None, r"Flatten.*'layers.0.dense.w'"),
        ([{"low": 0, "high": 1}], None, "flatten"),
        ({"w": np.zeros((2, 3))}, None, "flatten"),
        ({"w": (np.zeros((4, 3)), np.ones((4, 3)))}, None, "flatten"),
        ({"spring.rate": (0, 9)}, {"spring": {"rate": 1}}, r"x0 is nested.*'spring.rate': value"),
        ([(0, 1)] * 3, {"w": np.zeros(3)}, "flatten"),
    ],
)
def test_a_tree_is_to_be_flattened(bounds, x0, text):
    with pytest.raises((TypeError, ValueError), match=text) as caught:
        Solver(bounds, x0=x0)
    assert "Choice" not in str(caught.value)


@pytest.mark.parametrize(
    "form",
    [
        lambda model: model,
        lambda model: model.state_dict(),
        lambda model: model.parameters(),
        lambda model: list(model.parameters()),
        lambda model: model.named_parameters(),
        lambda model: dict(model.named_parameters()),
    ],
)
def test_a_torch_module_is_to_be_flattened(form):
    model = pytest.importorskip("torch").nn.Linear(2, 2)  # whose arrays could pass for pairs
    with pytest.raises(TypeError, match=r"^bounds .*parameters_to_vector"):
        Solver(form(model))
    with pytest.raises(TypeError, match=r"^x0 .*parameters_to_vector"):
        Solver([(-1, 1)] * 6, x0=form(model))


def test_tensors_that_need_gradients_are_read_as_their_values():
    torch = pytest.importorskip("torch")
    x0 = torch.nn.utils.parameters_to_vector(torch.nn.Linear(2, 2).parameters())
    assert x0.requires_grad
    for given in (x0, list(x0), x0[None, None]):
        assert Solver(torch.stack([x0 - 1, x0 + 1], dim=1), x0=given).ask()[0].tolist() == x0.tolist()
    assert Solver({"a": (x0 - 1, x0 + 1)}, x0={"a": x0}).ask()["a"].reshape(6, -1)[:, 0].tolist() == x0.tolist()
