"""The methods, their callbacks and the paper's variations."""

import dataclasses
import subprocess
import sys

import lightning
import pytest
import torch
from helpers import METHODS, bounds_only, figures_of, fit, generator, mainly_method_two, put_contract, quick, trainer

import lightning_amer as la
from lightning_amer.methods.paths import BackwardPaths, PathSegment
from lightning_amer.methods.quiet import quiet_lightning
from lightning_amer.risk.pricer import Pricer

both_methods = pytest.mark.parametrize("model", METHODS)
SMALL = {"valuation": bounds_only(256, 64)}


def tiny(model, epochs=2, dates=4, **options):
    return model(*put_contract(dates), **{"training": la.Training(epochs), **SMALL, **options})


def few(**options):
    return la.PathData(**{"batch_size": 64, "batches": 2, "validation_paths": 64, **options})


def weights(module):
    return torch.cat([weight.detach().flatten() for weight in module.parameters()])


def nonnested_gap(model, network=None, **options):
    network = network or la.Network(ridges=0)
    return quick(*put_contract(), model, network=network, **options).result.nonnested_gap.value


@both_methods
def test_a_seed_repeats_its_result_and_leaves_the_global_generator_alone(model):
    state = torch.get_rng_state()
    first, again, other = (
        la.price(
            *put_contract(),
            model=model,
            data=few(),
            training=la.Training(2),
            valuation=la.Valuation(256, 64),
            seed=seed,
        )
        for seed in (5, 5, 6)
    )
    assert figures_of(first.to_dict()) == figures_of(again.to_dict())
    assert first.price != other.price
    assert torch.equal(state, torch.get_rng_state())


@both_methods
@pytest.mark.filterwarnings("ignore")
def test_a_stock_trainer_fits_and_tests_without_a_datamodule(model, tmp_path):
    method, stock = tiny(model, epochs=1), lightning.Trainer(default_root_dir=tmp_path, accelerator="cpu")
    stock.fit(method)
    fitted = method.result
    assert fitted.training["finished"]
    assert stock.test(method)[0]["result/price"] == pytest.approx(fitted.price)
    saved = la.load(stock.checkpoint_callback.best_model_path)
    assert saved.predict([36]).value == Pricer(method.solution).predict([36]).value


@mainly_method_two
def test_v1_v2_and_ridges_each_shrink_the_gap(model):
    linear = la.Network(ridges=0, second_order=False)
    plain, second_order = nonnested_gap(model, linear), nonnested_gap(model)
    assert second_order < 0.5 * plain
    assert nonnested_gap(model, linear, substeps=4) < 0.7 * plain
    assert nonnested_gap(model, la.Network()) < 0.3 * second_order


@both_methods
def test_v3_off_learns_both_functions_with_one_network(model):
    fitted = quick(
        *put_contract(), model, network=la.Network(separate=False, martingale_widths=[24, 24], activation="tanh")
    )
    assert fitted.pair.phi is None
    assert [len(layer) for layer in fitted.pair.psi.layers[:-1]] == [24, 24]
    assert fitted.result.width < 0.02


def test_skipping_zero_payoffs_and_resampling_tighten_the_same_networks():
    model = quick(*put_contract(12), network=la.Network(ridges=0))
    assert model.result.resampled_gap.value < 0.3 * model.result.nonnested_gap.value
    skipping = model.result.nonnested_gap.value
    model.encoder.layout = dataclasses.replace(model.encoder.layout, skip_zero_payoff=False)
    assert model.evaluate().nonnested_gap.value > 1.1 * skipping


class Spy(lightning.Callback):
    """Keeps each epoch's rows, and the weights that it began and ended with."""

    def __init__(self):
        self.epochs = []

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        if batch_idx == 0:
            self.epochs.append({"step": pl_module.progress.step, "first": weights(pl_module.pair), "batches": []})
        self.epochs[-1]["batches"].append(batch)

    def on_validation_end(self, trainer, pl_module):
        if not trainer.sanity_checking:
            self.epochs[-1]["last"] = weights(pl_module.pair)

    def seen(self, epoch, row):
        return torch.cat([row(batch) for batch in self.epochs[epoch]["batches"]])


def spied(model, data):
    fit(model, data, callbacks=[spy := Spy()])
    return spy


def test_v4_trains_on_a_grid_or_on_new_random_steps():
    def steps_seen(selection):
        model = tiny(la.MethodII, 3, dates=10, network=la.Network(features=False))  # whose last input is the time
        spy = spied(model, few(steps=5, selection=selection))
        return [set(spy.seen(epoch, lambda batch: batch.features[-1]).mul(10).round().tolist()) for epoch in range(3)]

    assert steps_seen("grid") == [{1, 3, 5, 7, 9}] * 3
    random = steps_seen("random")
    assert [len(steps) for steps in random] == [5] * 3
    assert random[0] != random[1] != random[2]


@pytest.mark.parametrize("fresh", [True, False])
@pytest.mark.usefixtures("no_baseline")
def test_v5_draws_new_paths_and_either_way_the_targets_are_recomputed(fresh):
    spy = spied(tiny(la.MethodII), few(fresh=fresh, paths=None if fresh else 32))
    noise, targets = (
        [spy.seen(epoch, row).sort().values for epoch in (0, 1)] for row in (lambda b: b.normals[0], lambda b: b.target)
    )
    assert torch.equal(*noise) is not fresh
    assert not torch.equal(*targets)
    assert len(targets[0].unique()) <= 32 < len(targets[1].unique())  # at first, each path is held to maturity


@pytest.mark.parametrize("warm_start", [True, False])
def test_method_one_goes_backwards_and_warm_start_copies_the_weights(warm_start):
    model = tiny(la.MethodI, 1, warm_start=warm_start)
    starts = {}
    for epoch in spied(model, few()).epochs:
        starts.setdefault(epoch["step"], epoch["first"])
    assert list(starts) == [3, 2, 1, 0]
    for step in range(3):
        assert torch.equal(starts[step], weights(model.steps[step + 1])) is warm_start
        assert not torch.equal(starts[step], weights(model.steps[step]))


class Scripted(la.MethodIStep):
    """A step whose validation loss is best at its second epoch, and higher for each earlier step."""

    calls = 0

    def validation_step(self, batch, batch_idx):
        if not self.trainer.sanity_checking:
            step, epoch = divmod(self.calls, 4)
            self.log("val/loss", 10.0 * step + [3, 1, 2, 2][epoch] * (step + 1), batch_size=1)
            self.calls += 1


def test_each_step_stops_on_its_own_and_keeps_its_best_weights():
    model = tiny(la.MethodI, training=la.Training(epochs=9, patience=2), step_class=Scripted)
    epochs = spied(model, few()).epochs
    assert [epoch["step"] for epoch in epochs] == [step for step in (3, 2, 1, 0) for _ in range(4)]
    for k, step in enumerate((3, 2, 1, 0)):
        assert torch.equal(weights(model.steps[step]), epochs[4 * k + 1]["last"])


def test_method_two_stops_early_on_its_best_weights():
    class Stalling(la.MethodII):
        def validation_step(self, batch, batch_idx):
            self.log("val/loss", abs(self.progress.epoch - 1) + 1.0, batch_size=1)

    model = tiny(Stalling, training=la.Training(epochs=20, patience=3))
    epochs = spied(model, few()).epochs
    assert len(epochs) == 5
    assert torch.equal(weights(model.pair), epochs[1]["last"])


@pytest.mark.usefixtures("no_baseline")
def test_a_step_module_is_fitted_alone_by_a_stock_trainer():
    method = tiny(la.MethodI, 4)
    step, others = method.steps[3], weights(method.steps[:3])
    batch = next(iter(method.step_dataloaders(3)[0]))
    before = step.loss(batch)
    with quiet_lightning():
        trainer().fit(step, *method.step_dataloaders(3))
    assert step.loss(batch) < 0.01 * before
    assert torch.equal(others, weights(method.steps[:3]))


def test_a_step_subclass_supplies_its_loss_and_its_optimizer():
    class Still(la.MethodIStep):
        def loss(self, batch):
            return 0 * super().loss(batch)

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), lr=1)

    model = tiny(la.MethodI, 1, step_class=Still)
    before = weights(model.pair)
    fit(model, few())
    assert isinstance(model.trainer.optimizers[0], torch.optim.SGD)
    assert torch.equal(weights(model.steps[0]), before)


def test_the_backward_walk_holds_few_states_and_matches_whole_paths():
    solution = tiny(la.MethodII, dates=36).solution
    start, source = solution.problem.start(64), generator()
    marks = []
    for step in range(36):
        marks.append(source.get_state())
        solution.problem.draw(step, 64, source)
    walk = BackwardPaths(solution, start, lambda step: generator().set_state(marks[step]), bootstrap=False)
    expected = PathSegment.whole(solution, start, generator()).seen_by(solution.pair(0)).policy_values()
    for step in reversed(range(36)):
        torch.testing.assert_close(walk.at(solution, step).last_policy, expected[step + 1], atol=1e-4, rtol=0)
        assert len(walk.states) <= 2 * 6


@both_methods
def test_a_diverging_loss_is_an_error(model):
    with pytest.raises(la.NumericalError, match="loss is (nan|inf)"):
        fit(tiny(model, training=la.Training(20, learning_rate=1e12, optimizer="adam")), few())


@both_methods
@pytest.mark.parametrize("cut", [1, 3, 17, 18])
def test_a_run_cut_at_any_epoch_resumes_to_the_same_result(model, cut, tmp_path):
    def fresh():
        return tiny(model, 2 if model is la.MethodI else 20)

    whole, part, resumed = fit(fresh(), few()), fit(fresh(), few(), max_epochs=cut), fresh()
    assert not part.result.training["finished"]
    part.trainer.save_checkpoint(tmp_path / "cut.ckpt")
    with quiet_lightning():
        trainer().fit(resumed, datamodule=few(), ckpt_path=tmp_path / "cut.ckpt", weights_only=True)
    assert figures_of(resumed.result.to_dict()) == figures_of(whole.result.to_dict())


def test_a_stock_trainer_cannot_resume_another_contract(tmp_path):
    fit(tiny(la.MethodII), few()).trainer.save_checkpoint(tmp_path / "put.ckpt")
    process, _, exercise = put_contract()
    with pytest.raises(la.InputError, match="^payoff.strike: the checkpoint was trained with 40, but this run has 44"):
        trainer().fit(la.MethodII(process, la.Put(44), exercise), ckpt_path=tmp_path / "put.ckpt")


@pytest.mark.slow
def test_spawned_processes_hand_back_a_trained_sequence(tmp_path):
    script = """
import lightning, lightning_amer as la
model = la.MethodI(la.BlackScholes(36, 0.06, 0.2), la.Put(40), la.Exercise(1, 3), training=la.Training(1),
                   valuation=la.Valuation(4096, 256, greeks=False, hedge=False))
if __name__ == "__main__":
    trainer = lightning.Trainer(accelerator="cpu", devices=2, strategy="ddp_spawn", max_epochs=-1)
    trainer.fit(model, la.PathData(256, 10))
    result = model.evaluate()
    assert result.training["finished"] and result.width < 0.05, result
"""
    (tmp_path / "spawn.py").write_text(script)
    done = subprocess.run([sys.executable, "spawn.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
