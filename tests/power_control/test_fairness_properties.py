"""Power control with every other feature. `test_properties.py` also holds its results to their formulas and limits."""

import pytest
import torch
from cases import OTHERS, SCORED, TUNABLE, cases, sampled
from hypothesis import strategies as st

pytestmark = pytest.mark.filterwarnings("ignore::cfbeam.InputWarning", "error:power control could not")


def assert_fairer(solution, than):
    """All users who had a rate now have the same one, and it is at least the worst that they had."""
    assert torch.equal(solution.beams, than.beams)
    for rates, before in zip(solution.rates, than.rates, strict=True):
        if (reached := before > 1e-12).any():
            torch.testing.assert_close(rates[reached], rates.max().expand(int(reached.sum())), rtol=1e-7, atol=0)
            assert rates.max() >= (1 - 1e-7) * before[rates > 0].min()


def with_one_scaling(case):
    """Power control has another default."""
    case.options.setdefault("scaling", "block")
    return case


@sampled(25, 300, cases([*SCORED, *OTHERS, "efficient"], controls=["max_min"]))
def test_max_min_levels_the_rates_and_meets_the_tightest_limit(case):
    solution = with_one_scaling(case).solve()
    assert_fairer(solution, case.solve(power_control="none"))
    if solution.user_snr is not None:
        whole = case.solve(power_control="none").user_snr.amax(-1) * solution.rates.any(-1)
        torch.testing.assert_close(solution.user_snr.amax(-1), whole)


@sampled(10, 200, cases(["linear_ii_dl", "refine"], blocks=(1, 5), controls=["joint"]), st.sampled_from(TUNABLE))
def test_joint_is_never_below_max_min(case, precoder):
    if case.options["precoder"] not in TUNABLE:
        case.options["precoder"] = "p_mmse" if case.options["rate"] == "estimated" else precoder
    assert_fairer(case.solve(power_control="joint"), case.solve(power_control="max_min"))
