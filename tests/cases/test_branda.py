import numpy as np
import pytest

from tests.builders import load_case

branda = load_case("branda")
SOLVERS = pytest.mark.parametrize("solver", ["ipopt", "highs"])
COLUMNS = pytest.mark.parametrize("column", list(branda.COLUMNS))


@SOLVERS
@COLUMNS
def test_table_4_is_reproduced(column, solver):
    table = branda.beside_printed(4, column, branda.solve(4, column, solver))
    bases, surcharges = table.loc["group"], table.drop("group", level="factor")
    assert bases["ours"].to_numpy() == pytest.approx(bases["printed"], rel=1e-3)
    assert surcharges["ours"].to_numpy() == pytest.approx(surcharges["printed"], abs=0.002)


@SOLVERS
@COLUMNS
def test_table_3_has_our_bases_but_surcharges_that_collect_more(column, solver):
    result = branda.solve(3, column, solver)
    table = branda.beside_printed(3, column, result)
    assert table.loc["group", "ours"].to_numpy() == pytest.approx(
        table.loc["group", "printed"], rel=6e-3
    )
    printed = result.tariff.with_values(
        (f, level, v + (f != "group")) for (f, level), v in table["printed"].items()
    )
    assert 0.002 <= round(1 - result.total_premium / result.total_of(printed), 3) <= 0.034


@SOLVERS
def test_the_expected_value_column_of_table_3_as_recomputed(solver):
    result = branda.solve(3, "EV", solver)
    ours = branda.beside_printed(3, "EV", result)["ours"].to_numpy()
    assert result.total_premium / 60_000 == pytest.approx(5540.23, abs=0.005)
    assert ours[:5] == pytest.approx([2590.4, 3176.0, 3847.5, 4442.0, 5883.9], abs=0.05)
    assert np.round(ours[5:], 3).tolist() == [0.533, 0.374, 0, 0, 0.099, 0.007, 0, 0.188, 0]
