import openpyxl
import pytest

from unmix.errors import InputError
from unmix.parsing import limits, read_table


@pytest.mark.parametrize(
    ("limit", "value", "message"), [("TABLE_SIDE", 9, "10 rows"), ("TABLE_CELLS", 59, "30 cells")]
)
def test_a_workbook_is_refused_before_it_is_parsed(tmp_path, monkeypatch, limit, value, message):
    book = openpyxl.Workbook()
    for row in range(10):
        book.active.append([row, None, "x"])
    book.save(tmp_path / "a.xlsx")
    monkeypatch.setattr(limits, limit, value + 1)
    assert len(read_table(tmp_path / "a.xlsx", []).cells) == 10
    monkeypatch.setattr(limits, limit, value)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "a.xlsx", [])
