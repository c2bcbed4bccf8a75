"""Starting from an earlier run's networks, and the model that a result keeps."""

import pickle
from unittest import mock

import numpy as np
import pytest
import torch
from helpers import FIXTURES, METHODS, assert_holds, bounds_only, figures_of, fit, put_contract, trainer
from oracles import lattice as exact

import lightning_amer as la
from lightning_amer.methods.restoring import stored_arguments
from lightning_amer.results import checkpoint
from lightning_amer.risk.pricer import Pricer

SMALL = {"training": la.Training(epochs=1), "valuation": bounds_only(256, 64)}
FREE = bounds_only(None, None)
DATES = ["2027-02-04", "2027-05-04", "2027-08-04", "2027-11-04", "2028-02-04"]


def without_baseline():
    """Have the networks learn all of a put, as they do of a larger contract. Those that start from them do the same."""
    return mock.patch("lightning_amer.networks.design._suits_least_squares", return_value=False)


@pytest.fixture(scope="module")
def trained_put():
    with without_baseline():
        return fit(la.MethodII(*put_contract(50), training=la.Training(16), valuation=bounds_only(64, 64)))


def tiny(*contract, **options):
    return la.price(*contract, data=la.PathData(64, 2, validation_paths=16), **{**SMALL, **options})


def dated_put(today="2027-01-04", spot=36, volatility=0.2, strike=40):
    exercise = la.Exercise(DATES[-1], DATES, valuation_date=today)
    truth = exact.Lattice(exact.put(strike), spot, 0.06, volatility, list(exercise.times)).value
    return (la.BlackScholes(spot, 0.06, volatility), la.Put(strike), exercise), truth


@pytest.fixture(scope="module", params=METHODS)
def yesterday(request):
    epochs, batches = (2, 15) if request.param is la.MethodI else (10, 30)
    options = {"training": la.Training(epochs), "valuation": bounds_only(), "data": la.PathData(512, batches)}
    with without_baseline():
        return request.param, la.price(*dated_put()[0], model=request.param, **options)


@pytest.mark.parametrize("move", [{"today": "2027-01-05", "spot": 36.2}, {"strike": 44, "spot": 39.6}])
def test_after_a_small_move_the_networks_need_no_training_and_the_interval_holds(yesterday, move):
    (method, start), (contract, truth) = yesterday, dated_put(**move)
    result = la.price(*contract, model=method, start_from=start, tolerance=0.02, valuation=FREE)
    assert result.training == {"epochs": 0, "rounds": 1, "finished": True, "warm": True}
    assert_holds(result, truth, 0.02)
    assert "start_from" not in result.model["init_args"] and not result.warnings


def test_after_a_large_move_they_are_tuned_for_less_than_a_cold_run(yesterday):
    (method, start), (contract, truth) = yesterday, dated_put("2027-02-10", 33, 0.25, 37)
    options = {"model": method, "tolerance": 0.005, "valuation": FREE}
    result = la.price(*contract, start_from=start.pricer, **options)
    assert 0 < result.training["epochs"] < method(*contract, tolerance=0.005)._epochs_of(1)
    assert_holds(result, truth, 0.005)


def test_networks_that_are_carried_to_the_same_contract_give_the_same_answers(yesterday):
    method, start = yesterday
    model = method(*dated_put()[0], start_from=start)
    for time in (0.0, 0.4):
        found, expected = (
            model.predict_step((np.array([[35.0], [36.0]]), time)),
            start.pricer.predict([[35], [36]], time),
        )
        np.testing.assert_allclose(found.continuation, expected.continuation, rtol=1e-4)
        np.testing.assert_allclose(found.shares, expected.shares, rtol=1e-3)


def test_networks_with_an_input_for_each_step_lose_nothing_on_a_grid_with_one_more():
    start = tiny(*put_contract(12))
    market, put, _ = put_contract()
    model = la.MethodII(market, put, la.Exercise(1, [0.01, *(month / 12 for month in range(1, 13))]), start_from=start)
    spots, times = np.tile([32.0, 36.0, 40.0], 4)[:, None], np.arange(12) / 12
    old, new = (each.predict(spots[1:], times[1:]).continuation for each in (start.pricer, Pricer(model.solution)))
    assert model.encoder.clock.shape[1] > 13
    assert np.abs(new - old).max() < 0.01


def test_method_one_starts_from_method_two(trained_put):
    result = la.price(
        *put_contract(50), model=la.MethodI, start_from=trained_put.result, tolerance=0.01, valuation=FREE
    )
    assert result.training["epochs"] == 0
    assert_holds(result, 4.477811, 0.01)


@pytest.mark.parametrize("path", sorted(FIXTURES.glob("*/*.ckpt")), ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_stored_checkpoint_fits_its_own_contract(path):
    stored = checkpoint.read(path)
    method = getattr(la, stored["model"]["class_path"].rpartition(".")[2])
    model = method(**stored_arguments(stored, (), ["own_payoffs.Basket", "own_networks.Residual"]), start_from=path)
    assert model.progress.generation == stored["progress"].get("generation", 0) + 1, model.start_warnings


def max_call(assets=3, volatility=0.2):
    return la.BlackScholes(100, 0.05, volatility, 0.1, assets=assets), la.MaxCall(100), la.Exercise(3, 3)


def swing(rights, **terms):
    return la.MeanReverting(30, 0.03, 2, 0.5), la.Forward(30), la.Exercise(1, 6, rights=rights, **terms)


def swaption(today):
    years = ["2028-01-04", "2029-01-04", "2030-01-04"]
    payoff = la.Swaption(0.03, years[0], "2031-01-04", 1, "payer")
    return la.LiborMarket(0.03, 1, [0.2, 0.1]), payoff, la.Exercise(years[-1], years, valuation_date=today)


@pytest.mark.parametrize(
    ("old", "new", "options"),
    [
        (max_call(), max_call(volatility=[0.19, 0.2, 0.21]), {}),
        (max_call(volatility=[0.19, 0.2, 0.21]), max_call(), {}),
        (swing(3, refraction=0.3), swing(2), {}),
        (swaption("2027-01-04"), swaption("2028-02-01"), {}),
        (put_contract(4), put_contract(20), {"network": la.Network(separate=False, features=False)}),
    ],
    ids=["assets come to differ", "and to agree", "fewer modes", "a period has started", "more dates, one network"],
)
def test_networks_of_another_shape_are_carried_over(old, new, options):
    start = la.price(*old, data=la.PathData(256, 20), **{**SMALL, "training": la.Training(3)}, **options)
    result = tiny(*new, start_from=start, **options)
    assert result.training["warm"], result.warnings


@pytest.mark.parametrize(
    ("old", "new", "options", "reason"),
    [
        (max_call(2), max_call(3), {}, "for 2 asset(s)"),
        (put_contract(), (put_contract()[0], la.Call(40), la.Exercise(1, 4)), {}, "for a Put"),
        (put_contract(), (la.Heston(36, 0.06, 0.04, 0.04, 1, 0.3, -0.5), *put_contract()[1:]), {}, "state variables"),
        (put_contract(), put_contract(), {"network": la.Network(ridges=5)}, "model.network"),
        ((*put_contract()[:2], la.Exercise(0, 1)), put_contract(), {}, "had expired"),
        ((*max_call(2)[:2], la.Exercise(3, 9, rights=2)), max_call(2), {}, "number of rights"),
    ],
)
def test_networks_that_do_not_fit_give_a_cold_run_and_a_warning(old, new, options, reason):
    result, cold = tiny(*new, start_from=tiny(*old), **options), tiny(*new, **options)
    assert reason in result.warnings[0] and result.warnings[1:] == cold.warnings
    assert (result.confidence_interval, result.training) == (cold.confidence_interval, cold.training)


def test_networks_that_have_diverged_are_not_used(trained_put, tmp_path):
    trained_put.result.pricer.save(tmp_path / "put.ckpt")
    stored = torch.load(tmp_path / "put.ckpt")
    stored["lightning_amer"]["solution"]["pairs"][0]["psi.layers.1"].fill_(torch.nan)
    torch.save(stored, tmp_path / "put.ckpt")
    assert "worse here than untrained" in tiny(*put_contract(), start_from=tmp_path / "put.ckpt").warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_a_baseline_is_fitted_afresh_so_even_a_large_move_needs_no_training(method):
    start, (contract, truth) = tiny(*dated_put()[0], model=method), dated_put("2027-02-10", 33, 0.25, 37)
    result = la.price(*contract, model=method, start_from=start, tolerance=0.005, valuation=FREE)
    assert result.training == {"epochs": 0, "rounds": 1, "finished": True, "warm": True}
    assert_holds(result, truth, 0.005)


def test_a_bad_start_is_refused_by_name(tmp_path):
    tiny(*put_contract()).save(tmp_path / "result.json")
    read = la.Result.load(tmp_path / "result.json")
    assert read.pricer is None
    for start, words in (
        (read, "read from a file"),
        (3, "got int"),
        ("none.ckpt", "cannot read"),
        (tmp_path / "result.json", "not a plain-data"),
    ):
        with pytest.raises(la.InputError, match=f"model.start_from: .*{words}"):
            la.MethodII(*put_contract(), start_from=start)


@pytest.mark.parametrize("method", METHODS)
def test_each_generation_trains_on_new_paths_and_resumes_exactly(method, trained_put, tmp_path):
    def model(start):
        return method(*put_contract(3), start_from=start, training=la.Training(32), valuation=bounds_only(256, 64))

    data = {"batch_size": 64, "batches": 2, "validation_paths": 16}
    whole = fit(model(trained_put.result), la.PathData(**data))
    cut = fit(model(trained_put.result), la.PathData(**data), max_epochs=1)
    cut.trainer.save_checkpoint(tmp_path / "cut.ckpt")
    resumed = model(None)

    trainer().fit(resumed, la.PathData(**data), ckpt_path=tmp_path / "cut.ckpt", weights_only=True)
    assert figures_of(resumed.result.to_dict()) == figures_of(whole.result.to_dict())
    streams = [each._training_stream(2, 0).initial_seed() for each in (model(None), whole, model(whole.result))]
    assert len(set(streams)) == 3


def test_stale_networks_get_a_short_round_where_it_is_cheap_beside_the_valuation(trained_put):
    market, _, exercise = put_contract(50)
    result = la.price(market, la.Put(35), exercise, start_from=trained_put.result, tolerance=0.003, valuation=FREE)
    assert result.training["epochs"] == 1
    assert_holds(result, exact.Lattice(exact.put(35), 36, 0.06, 0.2, exact.even_dates(1, 50)).value, 0.003)


def test_networks_whose_martingale_is_poor_are_tuned_even_if_the_gap_is_nil():
    def note(today, spot):
        dates = ["2027-01-11", "2027-01-18", "2027-01-25", "2027-02-01"]
        payoff = la.WorstOfNote(
            1, dates, initial=100, knock_in=0.9, observations=dates, knocked_in=False, autocall=1.05
        )
        return (
            la.BlackScholes(spot, 0.05, 0.3),
            payoff,
            la.Exercise(dates[-1], dates, valuation_date=today, by="issuer"),
        )

    start = la.price(
        *note("2027-01-12", 98.4), data=la.PathData(512, 20), training=la.Training(6), valuation=SMALL["valuation"]
    )
    result = la.price(*note("2027-01-25", 95.8), start_from=start, tolerance=0.02, valuation=FREE)
    assert result.training["warm"] and result.training["epochs"] and not result.warnings
    assert_holds(result, 100, 0.02)  # the issuer calls today


def test_an_american_run_starts_its_refits_warm(trained_put):
    result = la.price(*put_contract(8, american=True), start_from=trained_put.result, tolerance=0.15, valuation=FREE)
    low, high = result.american["interval"]
    assert low < 4.48667 < high < low + 0.15


def test_a_results_model_is_its_own_and_survives_saving_and_pickling(tmp_path):
    model = fit(la.MethodII(*put_contract(), **SMALL), la.PathData(64, 2))
    result, states = model.result, [[35.0], [36.5]]
    expected = model.predict_step(np.array(states)).value
    with torch.no_grad():
        model.pair.phi.layers[-1].add_(1)  # as more training would
    result.pricer.save(tmp_path / "saved.ckpt")
    again = la.MethodII.load_from_checkpoint(tmp_path / "saved.ckpt")
    for pricer in (result.pricer, la.load(tmp_path / "saved.ckpt"), pickle.loads(pickle.dumps(result)).pricer):
        np.testing.assert_array_equal(pricer.predict(states).value, expected)
    assert again.evaluate().confidence_interval == result.confidence_interval


def test_a_payoff_that_cannot_be_imported_has_a_model_and_starts_a_run(trained_put):
    class Local(la.Payoff):
        def forward(self, spot):
            return (40 - spot[..., 0]).relu()

    contract = put_contract()[0], Local(), la.Exercise(1, 4)
    result = la.price(*contract, data=la.PathData(256, 20), **SMALL)
    assert result.pricer.predict([[30.0]], 1.0).value == 10
    assert tiny(*contract, start_from=pickle.loads(pickle.dumps(result))).training["warm"]
