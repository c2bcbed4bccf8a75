"""Everything on a pretend GPU."""

import pickle
from unittest import mock

import lightning
import numpy as np
import pytest
import torch
from device_products import PRODUCTS, YEAR, assert_alike, priced
from helpers import METHODS, PUT_YAML, TINY, assert_holds, bounds_only, call, forked, output_of, put_contract, trainer
from oracles import lattice as exact
from pretend_device import DEVICE, pretend_gpu

import lightning_amer as la
from lightning_amer.bounds.draws import Draws, resampled
from lightning_amer.networks import policies
from lightning_amer.networks.valuing import nonnested_bounds, play, policy_of, whole_paths
from lightning_amer.problem.problem import Problem

pytestmark = pytest.mark.usefixtures("small_side_samples")
PUT_VALUE = exact.Lattice(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, 4)).value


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


@torch.no_grad()
def test_small_steps_share_one_call_of_the_networks(monkeypatch):
    def launches_and_bounds():
        source.manual_seed(0)
        before, found = device.launches, nonnested_bounds(solution, 256, source)
        return device.launches - before, torch.stack(found).cpu()

    with pretend_gpu() as device:
        solution = la.MethodII(*PRODUCTS["ranked"][:2], la.Exercise(1, 12)).to(DEVICE).solution
        source = torch.Generator(DEVICE)
        together, bounds = launches_and_bounds()
        monkeypatch.setattr(policies, "GATHERED_ROWS", 0)
        apart, same = launches_and_bounds()
    torch.testing.assert_close(bounds, same, rtol=1e-5, atol=1e-4)
    assert together < 0.75 * apart


def test_the_comparison_that_a_real_gpu_gets_runs_here_too():
    with pretend_gpu():
        on_the_device = priced("swing", "cuda")
    assert_alike(on_the_device, priced("swing", "cpu"))
    with pytest.raises(AssertionError):
        assert_alike(on_the_device, priced("storage", "cpu"))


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
