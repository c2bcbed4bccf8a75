"""Where the effort goes: the draws of each step, the split of the gap, the length of a round, and the threads."""

import math
import threading
import time
import types

import pytest
import torch
from helpers import bounds_only, figures_of, fit, put_contract, quick
from oracles import lattice as exact

import lightning_amer as la
from lightning_amer.bounds.certifier import _PolicySizes, certify
from lightning_amer.bounds.draws import DrawAllocation, Draws
from lightning_amer.bounds.planner import Planner
from lightning_amer.bounds.planning import ErrorSource, Pilot
from lightning_amer.bounds.sampler import Sampler
from lightning_amer.kernel.sampling import Estimate, Tally, summarise
from lightning_amer.kernel.stages import Action, Stage, Turn
from lightning_amer.kernel.streams import Purpose, Streams
from lightning_amer.networks.design import design
from lightning_amer.networks.solution import Solution
from lightning_amer.problem.problem import Problem

SMALL = la.PathData(256, 10)


@pytest.fixture(scope="module")
def put():
    return quick(*put_contract(8), epochs=5).solution


@pytest.fixture
def two_threads():
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


@torch.no_grad()
def test_draws_go_to_close_decisions_and_the_bound_holds_however_few_there_are(put):
    sample, truth = Sampler(put, Streams(0)), exact.Lattice(exact.put(40), 36, 0.06, 0.2, exact.even_dates(1, 8))
    lower = sample.policy(65_536, (Purpose.LOWER, 0))
    everywhere, aimed, starved = (
        sample.gap(4_096, Draws(64, noise), (Purpose.GAP, 0)) for noise in (math.inf, lower.deviation[0].item(), 1e-9)
    )
    assert starved.mean[1] < 1 < aimed.mean[1] < everywhere.mean[1] / 3
    assert aimed.mean[0] < everywhere.mean[0] + 4 * math.hypot(aimed.stderr()[0], everywhere.stderr()[0])
    assert aimed.mean[0] < starved.mean[0] / 2
    for gap in (aimed, starved):
        upper = lower.estimate().plus(gap.estimate())
        assert upper.value + 4 * upper.stderr > truth.value


@torch.no_grad()
def test_a_pilot_measures_what_half_the_draws_would_add_to_the_gap():
    contract = la.BlackScholes(100, 0.05, 0.2, 0.1, assets=3), la.MaxCall(100), la.Exercise(3, 4)
    sample = Sampler(quick(*contract, epochs=3).solution, Streams(0))
    measuring, plain = (sample.gap(8_192, Draws(8, measures_noise=each), (Purpose.GAP, 0)) for each in (True, False))
    halved = sample.gap(65_536, Draws(4), (Purpose.GAP, 1))
    assert measuring.mean[0].item() == pytest.approx(plain.mean[0].item(), rel=1e-4)
    error = math.hypot(measuring.stderr()[0] + measuring.stderr()[3], halved.stderr()[0])
    assert abs(measuring.mean[0] + measuring.mean[3] - halved.mean[0]) < 4 * error < 1.5 * measuring.mean[3]


@pytest.mark.parametrize(("fall", "rounds"), [(1.0, 1), (8.0, 2)])
def test_a_further_round_is_bought_only_if_the_loss_was_still_falling(fall, rounds):
    class Reporting(la.MethodII):
        def _losses_of_round(self):
            return [fall] * 7 + [1.0]

    options = {"tolerance": 0.004, "training": la.Training(8, 2), "valuation": bounds_only(None, None)}
    model = Reporting(*put_contract(2), network=la.Network(ridges=0), **options)
    model._values_after_training = False
    assert fit(model, SMALL).progress.round + 1 == rounds


@pytest.mark.parametrize(("coupon", "are_kept"), [(0.1, True), (100, False)])
def test_a_large_sample_leaves_out_the_terms_for_hits_if_they_do_not_pay(coupon, are_kept):
    note = la.WorstOfNote(coupon, 4, coupon_barrier=1, knock_in=0.75, observations=252)
    solution = quick(la.BlackScholes(100, 0.03, 0.3), note, la.Exercise(1, 1, by="issuer"), epochs=5).solution
    with torch.no_grad():
        sample, _ = Planner(solution, la.Valuation(), 1e-3, Streams(0)).policy_sampler()
    assert (sample.solution.encoder.hit_terms is not None) == are_kept
    assert solution.encoder.hit_terms is not None


def test_a_wide_margin_does_not_starve_a_step_that_may_knock_out():
    contract = la.BlackScholes(100, 0.05, 0.2, assets=3), la.KnockOut(la.MaxCall(100), upper=150), la.Exercise(2, 12)
    sample = Sampler(quick(*contract, epochs=5).solution, Streams(0))
    with torch.no_grad():
        noise = sample.policy(8_192, (Purpose.LOWER, 0)).deviation[0].item()
        everywhere, aimed = (sample.gap(4_096, Draws(32, each), (Purpose.GAP, 0)) for each in (math.inf, noise))
    assert aimed.mean[0] < everywhere.mean[0] + 4 * everywhere.stderr()[0]
    assert aimed.deviation[0] < 1.5 * everywhere.deviation[0]


def note_monitored(times):
    note = la.WorstOfNote(1, 4, knock_in=0.95, observations=times)
    return la.BlackScholes(100, 0.03, 0.3), note, la.Exercise(1, 4, by="issuer")


@pytest.mark.parametrize(
    ("contract", "draws"),
    [
        (put_contract(4), [64, 16, 4, 0, 0]),
        ((la.Merton(40, 0.06, 0.1, 0.3, -0.3, 0.2), la.Put(40), la.Exercise(1, 4)), [64, 64, 16, 4, 0]),
        (note_monitored(252), [64, 64, 16, 4, 0]),
        (note_monitored(4), [64] * 5),
    ],
    ids=["diffusion", "jumps", "hidden barrier", "barrier in reach"],
)
def test_a_step_that_may_jump_needs_a_wider_margin_to_save_draws(contract, draws):
    encoder = design(Problem(*contract), la.Network(), timed=True)
    allocation, state = DrawAllocation(Solution(encoder, []), Draws(64, noise=1.0), paths=5), encoder.problem.start(5)
    margins = torch.tensor([0.1, 3.0, 10.0, 20.0, 100.0])
    stage = Stage(turns=(Turn("holder", (Action("hold"), Action("exercise", may_end=True, reward=margins))),))
    tiers = allocation.tiers(stage, torch.zeros(1, 5), state, step=2)
    assert [[*allocation.counts, 0][tier] for tier in tiers] == draws


def test_draws_remove_their_own_part_of_the_gap_and_training_shrinks_both():
    pilot = Pilot(1.96, 1, 0.5, ErrorSource(1, 10), ErrorSource(2, 100), ErrorSource(0, 0), draws=32, draws_noise=0.4)
    assert (pilot.with_draws(128).floor, pilot.with_draws(128).draws_noise) == pytest.approx((0.2, 0.1))
    assert pilot.with_draws(128).gap.cost > 2 * pilot.gap.cost
    trained = pilot.trained(0.25)
    assert (trained.lower.deviation, trained.draws_noise) == (0.5, 0.1)
    assert 0.1 < trained.floor < 0.125


@pytest.mark.usefixtures("no_baseline")
def test_a_narrow_tolerance_buys_more_draws_unless_the_user_fixed_the_sample():
    put = quick(*put_contract(8), epochs=3).solution

    @torch.no_grad()
    def draws(tolerance, **settings):
        return Planner(put, la.Valuation(**settings), tolerance, Streams(0)).draws.most

    assert draws(0.1) < draws(1e-5, gap_paths=256) == 32 < draws(1e-5)


@torch.no_grad()
def test_an_outlier_in_the_pilot_does_not_buy_a_dear_sample_of_the_gap(put):
    def misled():
        found = Planner(put, la.Valuation(), 0.01, Streams(0))
        gaps = torch.zeros(len(found.samples.gap.mean), 256, dtype=torch.float64)
        gaps[0, 0], gaps[1] = 1.0, found.samples.gap.mean[1]
        found.samples = found.samples._replace(gap=Tally(summarise(gaps)))
        return found

    unchecked, certificate = misled().plan, certify(misled()).certificate
    assert certificate.paths["resampled_gap"] < unchecked.gap_paths / 4
    assert certificate.tolerance["met"]


def test_a_round_is_as_long_as_the_width_calls_for_within_the_budget_of_doubling():
    def epochs(tolerance):
        valuation, training = bounds_only(None, None, max_paths=20_000), la.Training(epochs=4, rounds=3, patience=99)
        result = quick(*put_contract(), data=SMALL, tolerance=tolerance, valuation=valuation, training=training).result
        return result.training["epochs"], result.training["rounds"]

    assert epochs(0.5) == (4, 1)
    assert 12 < epochs(1e-6)[0] <= 4 * 7 + 2


def test_a_nearly_worthless_option_is_not_chased_to_a_share_of_its_price():
    contract = la.BlackScholes(100, 0.03, 0.2), la.Put(60), la.Exercise(1, 2)
    model = quick(*contract, epochs=4)
    truth = exact.Lattice(exact.put(60), 100, 0.03, 0.2, [0.5, 1]).value
    assert abs(model.result.price - truth) < model.result.width
    assert model.rounds.take_planner().target > 5 * 9e-4 * truth


class Scratch(la.Payoff):
    """Keeps a value on itself between two lines, which two threads at once would mix up."""

    def __init__(self, seen):
        self.seen = seen

    def forward(self, spot):
        self.kept = 40 - spot[..., 0]
        self.seen(threading.get_ident())
        time.sleep(1e-4)
        return self.kept.relu()


def test_a_second_core_changes_no_figure_and_a_users_class_need_not_be_thread_safe(two_threads):
    def figures():
        threads = set()
        process, _, exercise = put_contract(2)
        options = {
            "data": la.PathData(256, 20),
            "training": la.Training(3),
            "valuation": la.Valuation(16_384, 4_096, by_asset=False),
        }
        found = figures_of(la.price(process, Scratch(threads.add), exercise, **options).to_dict())
        return found | {"contract": None}, len(threads)

    shared, threads = figures()
    assert threads > 1
    assert torch.get_num_threads() == 2
    torch.set_num_threads(1)
    assert figures() == (shared, 1)


@pytest.mark.parametrize("calls", [60, 400])
@pytest.mark.usefixtures("no_baseline")
def test_the_number_of_threads_is_put_back_after_an_error(calls, two_threads):
    left = iter(range(calls))

    def fail_at_last(_):
        if next(left, None) is None:
            raise OverflowError

    with pytest.raises(OverflowError):
        la.price(put_contract()[0], Scratch(fail_at_last), la.Exercise(1, 4), data=SMALL, training=la.Training(8))
    assert torch.get_num_threads() == 2


def test_a_budget_that_leaves_less_than_one_array_draws_no_more():
    sizes = _PolicySizes.__new__(_PolicySizes)
    nothing = Estimate(0.0, 0.0)
    vars(sizes).update(settings=la.Valuation(), planner=types.SimpleNamespace(tolerance=1e-3), room=1e-3, margin=1.0)
    vars(sizes).update(gap=nothing, shift=nothing, array_size=4_096, most=20_000)
    assert (sizes.further(0.1, 12_288), sizes.further(0.1, 16_384)) == (4_096, 0)
