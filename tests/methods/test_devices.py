"""Everything on a pretend GPU. A new product joins by a line in ``PRODUCTS``."""

import math
import pickle
from unittest import mock

import lightning
import numpy as np
import pytest
import torch
from helpers import METHODS, PUT_YAML, TINY, assert_holds, bounds_only, call, forked, output_of, put_contract, trainer
from oracles import lattice as exact
from own_payoffs import Plant
from pretend_device import DEVICE, pretend_gpu

import lightning_amer as la
from lightning_amer.bounds.draws import Draws, resampled
from lightning_amer.networks.valuing import nonnested_bounds, play, policy_of, whole_paths
from lightning_amer.problem.problem import Problem

pytestmark = pytest.mark.usefixtures("small_side_samples")
YEAR = la.Exercise(1, 3)
PUT_VALUE = exact.Lattice(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, 4)).value
UNLIKE = [0.1 + 0.01 * i for i in range(30)]
SKEW = {"times": [0, 1], "spots": [50, 150], "values": [[0.4, 0.2], [0.3, 0.2]]}


class HoldsTensors(la.PathPayoff):
    memory_names = ("best",)
    floor = torch.tensor([1.0])

    def __init__(self):
        self.parts = {"weights": [torch.tensor([0.3, 0.7])], "layer": torch.nn.Linear(1, 1).requires_grad_(False)}
        self.parts["layer"].load_state_dict({"weight": torch.ones(1, 1), "bias": torch.zeros(1)})

    def update(self, spot, memory, time):
        return torch.maximum(memory, self.parts["layer"]((spot @ self.parts["weights"][0])[:, None]))

    def forward(self, spot, memory, time):
        return torch.maximum(memory[:, 0] - 100, self.floor)


class OwnBasket(la.Payoff):
    def forward(self, spot):
        return (100 - spot.mean(-1)).relu()


class HoldsVolatilities(la.Process):
    def __init__(self):
        super().__init__([100, 100], 0.03, correlation=0.5)
        self.volatilities = torch.tensor([0.2, 0.3])

    def step(self, state, start, end, noise):
        deviation = self.volatilities * math.sqrt(end - start) * (self.spot / 100).float()
        return state * (self.log_growth(start, end, state) + deviation * self.correlate(noise) - deviation**2 / 2).exp()


PRODUCTS = {
    "American put with a dividend": (
        la.BlackScholes(36, 0.06, 0.2, dividends=[{"time": 0.4, "amount": 1}]),
        la.Put(40),
        la.Exercise(1, 4, at_start=True, american=True),
    ),
    "exercised today": (la.BlackScholes(20, 0.06, 0.2), la.Put(40), la.Exercise(1, 2, at_start=True)),
    "ranked": (la.BlackScholes(100, 0.05, UNLIKE, 0.1, 0.4), la.MaxCall(100), YEAR),
    "found index": (la.LocalVolatility(100, 0.05, SKEW, 0, 0.3, 9, max_step=0.5), OwnBasket(), YEAR),
    "basket": (la.BlackScholes(100, 0.05, UNLIKE[:10], 0, 0.3), la.BasketPut(100, [0.1] * 10), YEAR),
    "product": (la.BlackScholes(1, 0.05, 0.2, assets=3), la.ProductPut(1), YEAR),
    "Heston": (la.Heston(100, 0.05, 0.04, 0.04, 1, 0.3, -0.5, max_step=0.2), la.AsianPut(100), YEAR),
    "Merton": (la.Merton(100, 0.05, 0.2, 1, -0.2, 0.2), la.KnockOut(la.Put(100), lower=70), YEAR),
    "local volatility": (la.LocalVolatility(100, 0.05, SKEW, assets=2, max_step=0.2), la.MinPut(100), YEAR),
    "note": (
        la.BlackScholes([90, 50], 0.03, [0.3, 0.2], 0, 0.5, dividends=[{"time": 0.5, "fraction": 0.02}]),
        la.WorstOfNote(2, 3, initial=[100, 50], memory=True, knock_in=0.5, observations=36, autocall=1),
        la.Exercise(1, 3, by="issuer"),
    ),
    "Hull-White": (la.HullWhite(0.03, [0.5, 0.04], 0.01, -0.7), la.Swaption(0.03, 1, 3, 1, "payer"), la.Exercise(2, 2)),
    "market model": (
        la.LiborMarket(0.03, 2, [0.2, 0.1]),
        la.Swaption(0.03, 0.5, 1.5, 2, "payer"),
        la.Exercise(1, [0.4]),
    ),
    "cancellable swap": (
        la.HullWhite(0.03, 0.03, {"expiries": [1], "tenors": [1], "normal": [[0.01]]}, projection=0.032),
        la.Swap(0.03, 1, 3, 1, "payer", payment_lag=2, floating_rate="overnight", cancellable=True),
        la.Exercise(),
    ),
    "bond off the model's dates": (
        la.LiborMarket(0.03, 1, 0.2, max_step=0.5),
        la.CallableBond(0.04, 0, 1.5, 2, calls=[{"date": 0.7, "price": 100}], spread=0.01),
        la.Exercise(),
    ),
    "implied surface": (
        la.LocalVolatility(
            36, 0.06, {"times": [0.5, 1], "strikes": [30, 40], "implied": [[0.25, 0.2]] * 2}, max_step=0.2
        ),
        *put_contract()[1:],
    ),
    "a user's tensors": (HoldsVolatilities(), HoldsTensors(), YEAR),
    "several rights": put_contract(rights=2, min_rights=1, refraction=0.3),
    "swing": (
        la.MeanReverting({"times": [0.5, 1], "values": [34, 27]}, 0.03, [4, 0], [0.6, 0.2], 0.3),
        la.Forward(30),
        la.Exercise(1, 4, rights=3, min_rights=2),
    ),
    "storage": (la.MeanReverting(30, 0.03, 4, 0.6), la.Storage(3, 1, 2, 1, 1), la.Exercise(1, 2, at_start=True)),
    "driver": (la.BlackScholes(100, 0.01, [0.2, 0.3], 0, 0.3, borrowing_rate=0.06), la.MaxCall(100), YEAR),
    "rough Bergomi": (la.RoughBergomi(100, 0.05, 0.09, 0.1, 1.5, -0.7, 3), la.Put(100), YEAR),
    "Heston assets": (la.Heston([100, 90], 0.05, 0.04, 0.04, 1, 0.3, [-0.5, 0], max_step=0.2), la.MaxCall(100), YEAR),
    "plant": (la.BlackScholes(30, 0.03, 0.3), Plant(29, 2, 1), la.Exercise(1, 2)),
    "convertible": (
        la.BlackScholes(100, 0.03, 0.3),
        la.Convertible(0.03, 0, 1, 1, 1, calls=[{"date": 0.5, "price": 104}], hazard=0.02, recovery=0.4),
        la.Exercise(1, 2),
    ),
}


def test_a_book_is_priced_on_the_device_from_warm_starts(tmp_path):
    (tmp_path / "put.yaml").write_text(PUT_YAML)
    (tmp_path / "trades.csv").write_text("payoff.strike\n40\n41\n")
    flags = ["--config=put.yaml", "--input=trades.csv", "--output=prices.csv", *TINY]

    def on_the_device():
        with pretend_gpu() as gpu:
            return call("book", *flags) or not gpu.uploads

    assert "2 of 2 rows priced" in output_of(forked(on_the_device, cwd=tmp_path), tmp_path)


@pytest.mark.parametrize(
    ("product", "terms"), [("local volatility", {}), ("several rights", {"hazard": 0.01, "collateral": {}})]
)
def test_exposure_runs_on_the_device(product, terms):
    process, payoff, exercise = PRODUCTS[product]
    options = {
        "training": la.Training(1),
        "valuation": la.Valuation(256),
        "data": la.PathData(64, 1, validation_paths=16),
    }
    with pretend_gpu() as device:
        found = la.exposure(process, [la.Trade(payoff, exercise)], 2, device="cuda", **terms, **options)
    assert device.operations > 5_000 and found.to_dict()["peaks"]["epe"]["high"] > 0


@pytest.mark.parametrize("product", PRODUCTS)
def test_a_method_can_be_sent_to_a_spawned_process(product):
    method = la.MethodII(*PRODUCTS[product], substeps=2)
    sent = pickle.loads(pickle.dumps(method))
    assert sent.problem.risks.factors.keys() == method.problem.risks.factors.keys()
    assert torch.equal(sent.problem.start(1), method.problem.start(1))


def small(model, contract, **options):
    by_asset = contract in (PRODUCTS["local volatility"], PRODUCTS["implied surface"], PRODUCTS["Merton"])
    valuation = la.Valuation(1024, 64, by_asset=by_asset)
    options |= {"substeps": 2} if contract is PRODUCTS["driver"] else {}
    budget = {"training": la.Training(2 if model is la.MethodII else 1), "valuation": valuation}
    return la.price(*contract, model=model, data=la.PathData(128, 1, validation_paths=64), **budget, **options)


@pytest.mark.parametrize(
    ("product", "model"),
    [(name, la.MethodII) for name in PRODUCTS]
    + [(name, la.MethodI) for name in ("ranked", "Heston", "several rights")],
)
def test_training_valuation_greeks_and_hedge_run_on_the_device(product, model):
    with pretend_gpu() as device:
        result = small(model, PRODUCTS[product], device="cuda")
    assert device.operations > 5_000
    on_cpu = small(model, PRODUCTS[product])
    # The pretend device draws the CPU's numbers, so only rounding and the size of a chunk differ.
    assert result.price == pytest.approx(on_cpu.price, abs=on_cpu.width)
    assert [greek.reason for greek in result.greeks.values()] == [greek.reason for greek in on_cpu.greeks.values()]


@pytest.mark.parametrize(
    ("mistake", "error"),
    [
        (lambda spot: spot[..., 0] - torch.full((len(spot),), 40.0), "same device"),
        (lambda spot: spot[..., 0] * torch.as_tensor(np.sign(spot[..., 0].numpy())), "to numpy"),
        (lambda spot: spot[..., 0] + 0 * spot.new_empty(1).normal_(generator=torch.Generator()), "generator"),
        (lambda spot: spot[..., 0] * torch.ones(2)[(spot[..., 0] > 1).long()].to(spot), "same device"),
    ],
)
def test_the_pretend_device_catches_a_planted_mistake(mistake, error):
    process, _, exercise = put_contract()
    contract = process, type("Planted", (la.Payoff,), {"forward": lambda self, spot: mistake(spot)})(), exercise
    la.check(*contract)  # it is fine on the CPU
    with pretend_gpu(), pytest.raises((RuntimeError, TypeError), match=error):
        small(la.MethodII, contract, device="cuda")


def test_the_exponential_branch_of_heston_is_the_same_without_picking_paths():
    problem = Problem(la.Heston(100, 0, 0.01, 0.04, 0.5, 1.0, -0.9, max_step=0.1), la.Put(100), YEAR)
    noise = torch.randn(500, problem.dynamics.noise_size(0), generator=torch.Generator().manual_seed(0))
    expected = problem.advance(problem.start(500), 0, noise)
    with pretend_gpu():
        found = problem.advance(problem.start(500, DEVICE), 0, noise.to(DEVICE)).cpu()
    assert (expected[:, 1] == 0).any()
    torch.testing.assert_close(found, expected)


class Meter(lightning.Callback):
    """Adds up what the device counts from the start of one training step to the start of the next."""

    def __init__(self, device):
        self.device, self.counts = device, []

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        if trainer.current_epoch == 1:
            self.counts.append((self.device.waits.total(), self.device.uploads.total()))


@pytest.mark.parametrize("model", METHODS)
@pytest.mark.parametrize("optimizer", ["soap", "adam"])
def test_a_training_step_neither_waits_for_the_device_nor_uploads(model, optimizer):
    method = model(*PRODUCTS["ranked"], training=la.Training(2, optimizer=optimizer), valuation=bounds_only(64, 64))
    with pretend_gpu() as device:
        fitter = trainer(accelerator="cuda", max_epochs=2, callbacks=[meter := Meter(device)])
        fitter.fit(method, la.PathData(64, 12, validation_paths=64))
    assert len(meter.counts) == 12
    assert meter.counts[0] == meter.counts[-1]


@pytest.mark.parametrize("product", [name for name in PRODUCTS if name != "several rights"])
@torch.no_grad()
def test_a_valuation_step_waits_once_to_drop_paths_and_uploads_nothing(product):
    with pretend_gpu() as device:
        solution = la.MethodII(*PRODUCTS[product], substeps=2 if product == "driver" else 1).to(DEVICE).solution
        problem, source = solution.problem, torch.Generator(DEVICE)
        samples = {
            "policy": (lambda: play(policy_of(solution), 256, source), sum(problem.grid.exercisable)),
            "non-nested": (lambda: nonnested_bounds(solution, 64, source), 0),
            "resampled": (
                lambda: whole_paths(policy_of(solution), 64, source, resampled(solution, Draws(4), 64, source)),
                problem.steps,
            ),
        }
        for name, (sample, most_waits) in samples.items():
            sample()  # the first time uploads the constants
            device.waits.clear()
            device.uploads.clear()
            sample()
            assert device.waits.total() <= most_waits, (name, device.waits)
            assert not device.uploads, name


def test_chunks_are_larger_on_a_device():
    problem = Problem(*PRODUCTS["ranked"])
    assert problem.workload.chunk(16_384, DEVICE) >= 8 * problem.workload.chunk(16_384)


def set_one_backend():
    torch.backends.cuda.matmul.fp32_precision = "tf32"


@pytest.mark.parametrize("allow_tf32", [lambda: torch.set_float32_matmul_precision("high"), set_one_backend])
def test_tf32_never_reaches_a_correlation_and_is_left_as_it_was(allow_tf32):
    class Watched(la.BlackScholes):
        def correlate(self, noise):
            if noise.is_cuda:
                seen.add(torch.backends.cuda.matmul.fp32_precision)
            return super().correlate(noise)

    seen, before = set(), (torch.backends.cuda.matmul.fp32_precision, torch.backends.mkldnn.matmul.fp32_precision)
    model = la.MethodII(Watched(100, 0, 0.2, 0, 0.5, 2), la.MaxCall(100), YEAR, valuation=la.Valuation(256, 64))
    try:
        allow_tf32()
        with pretend_gpu() as device:
            trainer(accelerator="cuda", max_epochs=1).fit(model, la.PathData(64, 2))
            device.rounded = 0
            model.to(DEVICE).evaluate()
        assert (seen, device.rounded) == ({"ieee"}, 0)
        assert torch.backends.cuda.matmul.fp32_precision == "tf32"
    finally:
        torch.set_float32_matmul_precision("highest")
        torch.backends.cuda.matmul.fp32_precision, torch.backends.mkldnn.matmul.fp32_precision = before


def test_a_stock_trainer_on_a_mac_falls_back_to_the_cpu_and_says_so():
    model = la.MethodII(*put_contract(), training=la.Training(5), valuation=bounds_only())
    with (
        mock.patch("lightning.fabric.accelerators.MPSAccelerator.is_available", lambda: True),
        mock.patch("lightning.pytorch.accelerators.MPSAccelerator.is_available", lambda *_: True),
    ):
        stock = trainer(accelerator="auto")
        assert stock.strategy.root_device.type == "mps"
        with pytest.warns(UserWarning, match="uses the CPU instead"):
            stock.fit(model, la.PathData(512, 30))
    assert_holds(model.result, PUT_VALUE, 0.02)


@pytest.mark.parametrize("device", ["cuda:7", "abacus", "meta"])
def test_a_device_that_is_not_there_is_refused(device):
    with pytest.raises(la.InputError, match="^device: "):
        la.price(*put_contract(), device=device)


def test_a_tensor_that_a_payoff_already_holds_on_the_device_serves_the_cpu_too():
    class Weighted(la.Payoff):
        def __init__(self):
            self.weights = torch.ones(1, device=DEVICE)

        def forward(self, spot):
            return (40 - spot @ self.weights).relu()

    process, _, exercise = put_contract()
    with pretend_gpu():
        model = la.MethodII(process, Weighted(), exercise, training=la.Training(5), valuation=bounds_only())
        trainer(accelerator="cuda").fit(model, la.PathData(512, 30))
    assert_holds(model.result, PUT_VALUE, 0.02)
