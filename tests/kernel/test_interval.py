"""The type for an interval, the parts of a width, and the sizes of the final samples."""

import pytest
import torch
from helpers import put_contract, quick

import lightning_amer as la
from lightning_amer.kernel.certify import FinalPlan, Gap, Played, certify
from lightning_amer.kernel.interval import Interval, Subject, total
from lightning_amer.kernel.sampling import Estimate, Tally, summarise

ONE = Interval.between(Estimate(1.0, 0.3), Estimate(2.0, 0.4))


def test_a_short_position_turns_an_interval_round():
    assert ONE.times(-2).ends(1.0) == pytest.approx({"value": -3, "low": -4.8, "high": -1.4})


def test_errors_add_in_squares_only_if_they_are_independent():
    assert total([ONE, ONE.times(-1)]).ends(1.0) == pytest.approx({"value": 0, "low": -1.5, "high": 1.5})
    assert total([ONE, ONE.times(-1)], independent=False).high(1.0) == pytest.approx(1.7)
    with pytest.raises(ValueError, match="in no sum"):
        total([ONE._replace(of=Subject(is_linear=False))])


def test_a_bias_moves_only_its_own_end():
    bias = Estimate(-0.5, 0.0)
    assert ONE.allowing(bias, bias, 0.0).ends(0.0) == {"value": 1.5, "low": 0.5, "high": 2.0}


def test_the_parts_add_up_to_the_width_and_say_which_are_proved():
    heston = la.Heston(36, 0.06, 0.04, 0.04, 1, 0.5, -0.5)
    result = quick(heston, *put_contract()[1:], epochs=1, valuation=la.Valuation(1_024, 64, greeks=False)).result
    standing = {part["part"]: part["standing"] for part in result.width_parts}
    assert sum(part["size"] for part in result.width_parts) == pytest.approx(result.width)
    assert standing["duality gap"] == standing["sampling error"] == "proved"
    assert standing["time stepping"] == standing["rounding"] == "estimated"
    assert result.interval_of == {"exercise": "listed dates", "is_linear": True}


def test_no_final_sample_grows_with_its_own_mean():
    def sizes(mean):
        def draws(rows):
            def draw(paths, key):
                noise = torch.randn(paths, generator=torch.Generator().manual_seed(key[1]), dtype=torch.float64)
                samples = (noise + mean).repeat(rows, 1)
                samples[Played.PAID] = 1
                return Tally(summarise(samples))

            return draw

        plan = FinalPlan(100, lambda *_: 200, lambda stderr, paths: round(1e3 * stderr), None, lambda: 0.0, False)
        found = certify(draws(Gap.BY_LEVEL), draws(len(Played)), plan)
        return found.gaps.count, found.played.count

    assert sizes(0.0) == sizes(50.0) and sizes(0.0)[0] == 100 and sizes(0.0)[1] > 250
