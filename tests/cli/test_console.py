import pytest
from rich.console import Console

from tariffopt.cli import console


@pytest.mark.parametrize("width", [60, 80, 200])
@pytest.mark.parametrize("name", ["tight,max_surcharge=0.5", "a very long name " * 6])
def test_a_table_fits_the_terminal_and_folds_no_number(monkeypatch, capsys, width, name):
    monkeypatch.setattr(console, "_console", lambda: Console(width=width))
    numbers = [f"{1_234_567.89 * count:,.2f}" for count in range(1, 9)]
    header = ["Scenario", "Status", "Unused", *["Total premium"] * len(numbers)]
    console.show_table("Title", header, [[name, "optimal", "", *numbers]], text=2)
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= width
    assert {*name.split(), "optimal", *numbers} <= set(shown.split())
    assert "Unused" not in shown
