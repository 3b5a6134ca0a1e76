"""Writing tables."""

from napari_restore.files.table import write_table


def test_a_name_in_a_table_stays_text(tmp_path):
    write_table(tmp_path / "t.csv", ["a", "b", "c"], [("=1+1, x", -2.0, float("nan"))])
    assert (tmp_path / "t.csv").read_text("utf-8-sig") == 'a,b,c\n"\'=1+1, x",-2.0,\n'
