import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aerocell.radio import Radio
from aerocell.radio.rates import UNREACHABLE_SE, ladder, threshold_db

# TS 38.214, tables 6.1.4.1-1 and -2, which the simulations follow: modulation order and code rate.
QPSK = [120, 157, 193, 251, 308, 379, 449, 526, 602, 679]
SIMULATED = {
    1: [(2, r) for r in QPSK]
    + [(4, r) for r in (340, 378, 434, 490, 553, 616, 658)]
    + [(6, r) for r in (466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948)],
    2: [(2, r) for r in (30, 40, 50, 64, 78, 99, *QPSK)]
    + [(4, r) for r in (378, 434, 490, 553, 616, 658, 699, 772)]
    + [(6, r) for r in (567, 616, 666, 772)],
}


def test_the_thresholds_lie_between_the_simulated_points_that_fail_and_that_pass(data):
    miss_db = []
    for table, rows in SIMULATED.items():
        whole = json.loads((data / f"nr/PUSCH_table{table}.json").read_text())
        for mcs, curves in whole["category"]["0"]["index"][str(table)]["MCS"].items():
            (order, rate), snr_db = rows[int(mcs)], np.array(curves["SNR_db"])
            for bits, curve in curves["CBS"].items():
                fails = np.array(curve["BLER"]) > 0.01
                if int(bits) >= 500 and fails.any() and not fails.all():
                    ours = threshold_db(order, order * rate / 1024, int(bits))
                    miss_db.append(max(snr_db[fails].max() - ours, ours - snr_db[~fails].min(), 0))
    assert len(miss_db) > 100
    assert np.mean(np.array(miss_db) < 0.3) > 0.95


def test_the_papers_floor_carries_mcs_5_and_its_lifeline_lies_under_table_1():
    rates = ladder(Radio(uplink_share=0.2))
    floor, lifeline = rates.rung([1.0, 0.1])
    assert (rates.table[floor], rates.mcs[floor], rates.table[lifeline]) == (1, 5, 3)
    assert rates.rate_kbps[floor] == pytest.approx(51 * 12 * 28 * 0.95 * 0.2 * 2 * 379 / 1024)


def test_the_highest_rate_is_256qam_on_the_blocks_of_the_sub_band():
    top = [ladder(Radio(), subbands).rate_kbps[-1] for subbands in (1, 2, 16)]
    assert top == pytest.approx(np.array([51, 25, 3]) * 12 * 28 * 0.95 * 8 * 948 / 1024)


@given(st.floats(1, 2e5), st.integers(1, 16), st.sampled_from([1.0, 5, 20, 100]))
def test_the_se_that_a_rate_needs_is_the_least_that_carries_it(rate_kbps, subbands, bandwidth_mhz):
    rates = ladder(Radio(bandwidth_mhz=bandwidth_mhz), subbands)
    se = rates.needed_se(rate_kbps)
    if rate_kbps > rates.rate_kbps[-1]:
        assert se == UNREACHABLE_SE
    else:
        short, enough = rates.rate_kbps[rates.rung([se * 0.9999, se])]
        assert short < rate_kbps <= enough < se * bandwidth_mhz * 1000
