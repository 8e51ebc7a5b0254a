"""The search on densities in a box: what it finds, what it says, and what it spends."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import arviz_evidence as az_evidence
from arviz_evidence.common import parallel
from arviz_evidence.results.mode_table import modes
from tests.harness import assert_evidence, assert_right_or_flagged
from tests.search.hills import Hills, search_of
from tests.targets import quietly

ONE = Hills.of([[1, 2, 3]], [2], [1])
THREE = Hills.of([[-8, 0, 3], [7, 7, -2], [0, -9, 9]], [1, 6, 3], [1, 0.3, 1.5])


@pytest.fixture(scope="module")
def from_a_minor_mode():
    return THREE.result()


def diagnosis(result):
    return az_evidence.best(result).diagnosis.item()


def test_the_evidence_counts_modes_that_no_chain_visited(from_a_minor_mode):
    assert_evidence(from_a_minor_mode, THREE.exact, 0.02)
    assert_right_or_flagged(from_a_minor_mode, THREE.exact)
    assert "No chain visited modes that hold 90% of the posterior" in diagnosis(from_a_minor_mode)


def test_the_table_gives_weights_with_errors_and_the_tops(from_a_minor_mode):
    table = modes(from_a_minor_mode)
    assert (abs(table.weight - [0.6, 0.3, 0.1]) < 4 * table.weight_mcse).all()
    assert table.weight_mcse.max() < 0.01
    assert list(table.share_of_draws) == [0, 0, 1]
    assert list(table.found_by == "chains") == [False, False, True]
    np.testing.assert_allclose(table.iloc[:, 5:], THREE.centres[[1, 2, 0]], atol=0.3)
    assert table.attrs["search"]["settled"]


def test_without_the_search_only_the_visited_mode_counts():
    result = THREE.result(search=False)
    assert_evidence(result, 0.0, 0.02)
    assert search_of(result) == {"kind": "none"}
    assert len(modes(result)) == 1


@pytest.mark.parametrize(("search", "kind"), [("auto", "climbs"), (True, "population")])
def test_one_mode_keeps_every_number(search, kind):
    searched = ONE.result(search=search)
    xr.testing.assert_equal(searched, ONE.result(search=False))
    assert search_of(searched)["kind"] == kind


def test_a_light_mode_is_counted_within_the_error():
    hills = Hills.of([[-8, 0], [7, 7]], [0.99, 0.01], [1, 1])
    assert_evidence(hills.result(), 0.0, 0.004)


def test_a_broad_low_mode_is_found_beside_a_spike():
    hills = Hills.of([[-12] * 6, [4] * 6], [1, 1], [0.05, 3])
    assert_evidence(hills.result(), hills.exact, 0.05)


def test_a_grid_of_equal_peaks_is_counted_whole():
    centres = [[x, y] for x in np.arange(-15, 16, 10) for y in np.arange(-14, 15, 7)]
    hills = Hills.of(centres, [1] * 20, [0.3] * 20)
    result = hills.result()
    assert_evidence(result, np.log(20), 0.05)
    assert len(modes(result)) == 20


@pytest.mark.parametrize("d", [2, 6])
def test_a_hollow_shell_is_one_mode_though_climbs_end_all_over_it(d):
    centre = 3.5 * np.eye(d)[0]

    def log_density(x):
        radii = [np.linalg.norm(x - side * centre, axis=1) for side in (1, -1)]
        return np.logaddexp(*(-(((r - 2) / 0.1) ** 2) / 2 for r in radii))

    rng = np.random.default_rng(0)
    grid = np.linspace(1.3, 2.7, 20_001)
    radial = grid ** (d - 1) * np.exp(-(((grid - 2) / 0.1) ** 2) / 2)
    directions = stats.uniform_direction(d).rvs((4, 1000), random_state=rng)
    draws = centre + directions * rng.choice(grid, (4, 1000, 1), p=radial / radial.sum())
    options = {"log_density_fn": log_density, "bounds": [(-6, 6)] * d}
    result = quietly(az_evidence.compute_from_arrays, draws, **options)
    sphere = 2 * np.pi ** (d / 2) / special.gamma(d / 2)
    assert_evidence(result, np.log(2 * sphere * radial.sum() * (grid[1] - grid[0])), 0.1)
    assert sorted(modes(result).share_of_draws) == [0, 1]


def test_a_chain_in_a_mode_of_no_mass_is_left_out():
    hills = Hills.of([[-8, 0], [7, 7]], [1, 1e-11], [1, 1])
    result = hills.result([0, 0, 1, 0])
    assert_evidence(result, 0.0, 0.01)
    assert not search_of(result)["own_draws"]
    assert list(modes(result).share_of_draws) == [0.75, 0.25]
    assert "25% of them belong in another mode" in diagnosis(result)


def test_chains_that_spend_part_of_their_time_in_a_mode_of_no_mass_are_replaced():
    hills = Hills.of([[-8, 0], [7, 7]], [1, 1e-11], [1, 1])
    draws = hills.draws([1, 0, 0, 0]).reshape(2, 2000, 2)
    options = {"log_density_fn": hills, "bounds": [(-20, 20)] * 2}
    result = quietly(az_evidence.compute_from_arrays, draws, **options)
    assert_evidence(result, 0.0, 0.01)
    assert search_of(result)["own_draws"]


def test_chains_that_each_found_another_mode_are_no_alarm_once_the_search_has_settled():
    assert_evidence(THREE.result([0, 1, 2]), THREE.exact, 0.02)
    assert "missed_mode" in az_evidence.best(THREE.result([0, 1, 2], search=False)).flags.item()


@pytest.mark.parametrize("budget", [3000, 8000, 100_000])
def test_the_budget_is_kept_and_the_result_is_right_or_flagged(budget):
    counts = []

    def counted(x):
        counts.append(len(x))
        return THREE(x)

    result = THREE.result(function=counted, max_evaluations=budget)
    # Reading the fit evaluates its 4,000 draws, and a few more.
    assert sum(counts) < budget + 4200
    assert_right_or_flagged(result, THREE.exact)
    assert az_evidence.best(result).reliable or budget < 100_000


def test_the_seed_and_not_the_executor_decides_the_result(from_a_minor_mode):
    with ThreadPoolExecutor(2) as executor:
        xr.testing.assert_identical(THREE.result(executor=executor), from_a_minor_mode)
    other = az_evidence.best(THREE.result(random_seed=1))
    assert other.log_evidence != az_evidence.best(from_a_minor_mode).log_evidence


def test_it_shows_progress_and_stops_on_an_interrupt(monkeypatch, capsys):
    def interrupted(x):
        if "Tempering a population" in capsys.readouterr().err:
            raise KeyboardInterrupt
        return THREE(x)

    monkeypatch.setattr(parallel, "_SECONDS_BEFORE_SHOWN", 0)
    with pytest.raises(KeyboardInterrupt):
        THREE.result(function=interrupted)


def test_a_search_that_was_asked_for_and_cannot_run_is_flagged():
    result = quietly(
        az_evidence.compute_from_arrays, ONE.draws([0, 0]), log_density_fn=ONE, search=True
    )
    assert "unsettled_search" in az_evidence.best(result).flags.item()
    assert "finite bounds=" in diagnosis(result)


def test_a_function_that_fails_far_from_the_draws_is_flagged_with_its_error():
    def fragile(x):
        if (abs(x) > 15).any():
            raise RuntimeError("the solver diverged")
        return ONE(x)

    result = ONE.result(function=fragile)
    assert_evidence(result, ONE.exact, 0.01, reliable=False)
    assert "the solver diverged" in diagnosis(result)
    assert_evidence(ONE.result(function=fragile, search=False), ONE.exact, 0.01)


def test_a_wrong_setting_is_refused():
    with pytest.raises(az_evidence.EvidenceError, match='search must be "auto", True or False'):
        ONE.result(search="always")


@pytest.mark.parametrize(("d", "width"), [(2, 0.002), (4, 0.03), (8, 0.1)])
def test_a_spike_on_the_draws_own_hill_is_counted_though_no_valley_parts_them(d, width):
    hills = Hills.of(np.zeros((2, d)), [1, 1], [2, width])
    result = hills.result()
    assert_evidence(result, hills.exact, 0.01)
    assert "posterior draws are still faulty" in diagnosis(result)


def test_draws_on_low_ground_beside_a_mode_do_not_count_as_visits_to_it():
    hills = Hills.of(np.zeros((2, 6)), [1e-12, 1], [2, 0.01])
    table = modes(hills.result())
    assert table.weight.iloc[0] == pytest.approx(1)
    assert table.share_of_draws.iloc[0] == 0
    assert table.share_of_draws.sum() == pytest.approx(1)
